package report

import (
	"encoding/csv"
	"io"
	"math"
	"strings"
	"testing"

	"github.com/prorata-router/prorata/internal/config/yamlfile"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/internal/sim"
)

// dumbbell has two classes from different hosts. Together they offer 2.5 Mbit/s to a link of 2.
const dumbbell = `
duration: 10s
warmup: 2s
window: 1s
classes: [{name: gold, dscp: [EF], loss: 1}, {name: bronze, dscp: [default], loss: 4}]
hosts: [a, b, s]
routers: [r]
links: [{from: a, to: r}, {from: b, to: r}, {from: r, to: s, rate: 2Mbit}]
flows:
  - {name: first, from: a, to: s, class: gold, rate: 1250Kbit}
  - {name: second, from: b, to: s, class: bronze, rate: 1250Kbit}
`

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*math.Abs(want)) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func contains(t *testing.T, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(strings.Join(strings.Fields(text), " "), want) {
			t.Errorf("no %q in:\n%s", want, text)
		}
	}
}

// decode reads a scenario, with changes of the form SETTING=VALUE.
func decode(t *testing.T, text string, changes ...string) *scenario.Scenario {
	t.Helper()
	file, err := yamlfile.Parse("test.yaml", []byte(text))
	check(t, err)
	for _, change := range changes {
		setting, value, _ := strings.Cut(change, "=")
		file = file.With(setting, value)
	}
	s, err := scenario.Decode(file, "")
	check(t, err)
	return s
}

func runs(t *testing.T, s *scenario.Scenario, seeds uint64) []*result.Outcome {
	t.Helper()
	var jobs []result.Job
	for seed := range seeds {
		jobs = append(jobs, result.Job{Scenario: s, Seed: 1 + seed})
	}
	outcomes, err := sim.Run(t.Context(), new(sim.Progress), jobs...)
	check(t, err)
	return outcomes
}

func resultsOf(outcomes ...*result.Outcome) *Results {
	r := new(Results)
	r.Add(nil, outcomes)
	return r
}

func simulate(t *testing.T, text string, changes ...string) *Results {
	t.Helper()
	return resultsOf(runs(t, decode(t, text, changes...), 1)...)
}

func written(t *testing.T, write func(io.Writer) error) string {
	t.Helper()
	var text strings.Builder
	check(t, write(&text))
	return text.String()
}

// csvRows returns each row's cells by the name of their column.
func csvRows(t *testing.T, text string) (rows []map[string]string) {
	t.Helper()
	records, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	check(t, err)
	for _, cells := range records[1:] {
		row := map[string]string{}
		for i, name := range records[0] {
			row[name] = cells[i]
		}
		rows = append(rows, row)
	}
	return rows
}
