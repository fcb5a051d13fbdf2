//go:build linux

package cli

import (
	"encoding/json"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

func TestVersion(t *testing.T) {
	version = "v1.2.3"
	defer func() { version = "" }()

	if status, text, _ := prorata(t, "version"); status != 0 || !strings.HasPrefix(text, "prorata v1.2.3\nbuilt with "+runtime.Version()) {
		t.Errorf("status %d: %s", status, text)
	}
	var got map[string]string
	_, text, _ := prorata(t, "version", "--json")
	if err := json.Unmarshal([]byte(text), &got); err != nil || got["version"] != "v1.2.3" || got["platform"] != runtime.GOOS+"/"+runtime.GOARCH {
		t.Errorf("%v: %s", err, text)
	}
}

func TestDoctorNeedsNoFileButRefusesABadOne(t *testing.T) {
	if status, text, _ := prorata(t, "doctor"); status != 0 || !strings.Contains(text, "packet sockets") {
		t.Errorf("status %d: %s", status, text)
	}
	if status, _, complaint := prorata(t, "doctor", "-c", writeFile(t, "ports: [")); status != exitUsage {
		t.Errorf("status %d: %s", status, complaint)
	}
}

func TestManualPages(t *testing.T) {
	folder := t.TempDir()
	if status, _, complaint := prorata(t, "manual", folder); status != 0 {
		t.Fatal(complaint)
	}
	for name, want := range map[string]string{
		"prorata.1":            `.BR prorata\-doctor (1)`,
		"prorata-run.1":        `\-c, \-\-config FILE`,
		"prorata-model-pepd.1": ".SH SEE ALSO\n.BR prorata\\-model (1)",
	} {
		if page, err := os.ReadFile(filepath.Join(folder, name)); !strings.Contains(string(page), want) {
			t.Errorf("%s: %v; no %q in:\n%s", name, err, want, page)
		}
	}
	if got, want := roff(".so x\n\n'a\\b' 5µs"), "\\&.so x\n.PP\n\\(aqa\\eb\\(aq 5\\[u00B5]s"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
