package yamlfile_test

import (
	"strings"
	"testing"

	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

// Each value is the one that the first release read.
func TestSlipsAreReadWithAWarning(t *testing.T) {
	for text, want := range map[string]string{
		"{name: g:, loss: 1}":       "g:",
		"{name: eth1], loss: 1}":    "eth1]",
		"name: ,eth0\nloss: 1":      ",eth0",
		"{name: b: ronze, loss: 1}": "b: ronze",
	} {
		parsed, err := yamlfile.Parse("f.yaml", []byte(text))
		if err != nil {
			t.Errorf("%q: %v", text, err)
			continue
		}
		for _, file := range []*yamlfile.File{parsed, parsed.Unread()} {
			got, warnings := file.Root().Map("name", "loss").Get("name").Text(), file.Warnings()
			if got != want || file.Err() != nil || len(warnings) != 1 || warnings[0].Line == 0 {
				t.Errorf("%q: got %q, %v and %v; want %q and a warning", text, got, file.Err(), warnings, want)
			}
		}
	}
}

func TestASlipThatSpoilsASettingIsTheError(t *testing.T) {
	_, err := readRouter(strings.Replace(routerSample, "loss: 1}", "loss: 1]}", 1))
	if err == nil || !strings.Contains(err.Error(), "not valid YAML") {
		t.Errorf("got %v, want the syntax error", err)
	}
}
