//go:build !routeronly

package cli

import (
	"encoding/json"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/prorata-router/prorata/internal/report"
)

const smallScenario = `
duration: 1s
classes: [{name: be, dscp: [default], loss: 1}]
hosts: [a, b]
links: [{from: a, to: b, rate: 1Mbit}]
flows: [{name: f, from: a, to: b, class: be, rate: 400Kbit}]
`

func TestSweepsGiveEveryCombination(t *testing.T) {
	args := []string{"sim", writeFile(t, smallScenario), "--sweep", "discipline=fifo,red", "--sweep", "flows.f.rate=40Kbit,80Kbit,120Kbit"}
	_, stdout, stderr := prorata(t, append(args, "--json")...)
	var got struct {
		Settings []string
		Points   []report.Summary
	}
	if err := json.Unmarshal([]byte(stdout), &got); err != nil || len(got.Points) != 6 || len(got.Settings) != 2 || stderr != "" {
		t.Fatalf("%v\n%s%s", err, stdout, stderr)
	}
	for i, point := range got.Points {
		want := []string{[]string{"fifo", "red"}[i/3], []string{"40Kbit", "80Kbit", "120Kbit"}[i%3]}
		if !slices.Equal(point.Values, want) || point.Links[0].Discipline != want[0] || point.Flows[0].Sent != uint64(10*(i%3+1)) {
			t.Errorf("point %d has the values %v, ran %s and sent %d", i, point.Values, point.Links[0].Discipline, point.Flows[0].Sent)
		}
	}
	if _, csv, _ := prorata(t, append(args, "--csv")...); !strings.Contains(csv, ",discipline,flows.f.rate\n") || !strings.HasSuffix(csv, ",red,120Kbit\n") {
		t.Errorf("the settings lack columns of their own:\n%s", csv)
	}
}

func TestNoFlagIsIgnoredInSilence(t *testing.T) {
	file := writeFile(t, smallScenario)
	output := filepath.Join(t.TempDir(), "out")
	for _, test := range []struct {
		args   string
		status int
		says   string
	}{
		{"--seed 1 --seed 2", 0, "--seed 1 has no effect"},
		{"--discipline red --discipline fifo", 0, "--discipline red has no effect"},
		{"--set duration=2s --set duration=1s", 0, "--set duration=2s has no effect"},
		{"--set flows.0.rate=1K --sweep flows.f.rate=40K,80K", 0, "--set flows.0.rate=1K has no effect"},
		{"--set links.0.queue.discipline=red --discipline fifo", 0, "--set links.0.queue.discipline=red has no effect"},
		{"--set flows.f.burst=1ms --sweep flows.f.source=onoff,poisson", 0, "has no effect on a poisson source"},
		{"--set flows.f.burst=1ms --sweep discipline=red,fifo", 0, "has no effect on a constant source"},
		{"--set links.0.queue.red.min=5 --sweep discipline=red,fifo", 0, ""},
		{"--seed 2 --seed 2", 0, ""},
		{"--sweep duration=1s,2s --sweep duration=3s", 2, "another --sweep changes the same setting"},
		{"--sweep flows.0.rate=1K,2K --sweep flows.f.rate=3K", 2, "another --sweep changes the same setting"},
		{"--sweep links.0.queue.discipline=red,pie --discipline fifo", 2, "give one or the other"},
		{"--sweep duration=1s,2s --sweep warmup=0s,1ms --seeds 2501", 2, "at most 10000 runs"},
		{"--series " + output + " --report " + output, 2, "also the file of --report"},
		{"--series " + file, 2, "also the file of the scenario"},
	} {
		status, _, stderr := prorata(t, append([]string{"sim", file}, strings.Fields(test.args)...)...)
		if status != test.status || !strings.Contains(stderr, test.says) || test.says == "" && stderr != "" {
			t.Errorf("%s: status %d, and %q", test.args, status, stderr)
		}
	}
}
