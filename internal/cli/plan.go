//go:build !routeronly

package cli

import (
	"slices"
	"strings"

	"github.com/prorata-router/prorata/internal/config/yamlfile"
	"github.com/prorata-router/prorata/internal/report"
	"github.com/prorata-router/prorata/internal/result"
)

const maxRuns = 10_000

// A plan is the runs that the flags ask for.
type plan struct {
	settings []string   // those that are swept, if any
	points   [][]string // each combination of their values; without a sweep there is one, which is empty
	seeds    int
	jobs     []result.Job // each point's seeds in turn
	warnings []string
}

func (f *simFlags) plan(path string, text []byte, checks ...scenarioCheck) (*plan, error) {
	p, err := f.planPoints()
	if err != nil {
		return nil, err
	}
	if err := f.checkOutputs(path); err != nil {
		return nil, err
	}
	file, err := f.parse(path, text)
	if err != nil {
		return nil, err
	}

	var files []*yamlfile.File
	for _, values := range p.points {
		point, discipline := file.Unread(), f.discipline
		for i, setting := range p.settings {
			if setting == report.DisciplineSetting {
				discipline = values[i]
			} else {
				point = point.With(setting, values[i])
			}
		}
		s, err := decodeScenario(point, discipline, checks...)
		if err != nil {
			return nil, err
		}
		for i, setting := range point.Overruled() {
			if i >= len(f.set) {
				return nil, sweptTwice(setting)
			}
		}
		p.warn(f.warnings(point, s, discipline)...)
		files = append(files, point)
		for seed := range uint64(f.seeds) {
			p.jobs = append(p.jobs, result.Job{Scenario: s, Seed: f.seed + seed})
		}
	}
	p.warnOfFiles(files)
	return p, nil
}

// planPoints lists every combination of the swept values. The last sweep changes fastest.
func (f *simFlags) planPoints() (*plan, error) {
	p := &plan{points: [][]string{nil}, seeds: f.seeds}
	for _, sweep := range f.sweeps {
		if sweep == "" {
			continue // a script's way to say that there is no sweep
		}
		setting, list, _ := strings.Cut(sweep, "=")
		values := strings.Split(list, ",")
		switch {
		case setting == "" || slices.Contains(values, ""):
			return nil, usageError("--sweep %q: write it as SETTING=VALUE,VALUE", sweep)
		case slices.Contains(p.settings, setting):
			return nil, sweptTwice(setting)
		case setting == report.DisciplineSetting && f.discipline != "":
			return nil, usageError("--discipline and a sweep of it contradict each other; give one")
		case len(values) > maxRuns/len(p.points):
			return nil, usageError("--sweep %s: the sweeps make more than %d runs in all; use fewer values", setting, maxRuns)
		}
		var points [][]string
		for _, point := range p.points {
			for _, value := range values {
				points = append(points, append(slices.Clone(point), value))
			}
		}
		p.settings, p.points = append(p.settings, setting), points
	}

	if i := slices.IndexFunc(p.settings, func(s string) bool { return strings.HasSuffix(s, linkDiscipline) }); i >= 0 &&
		(f.discipline != "" || slices.Contains(p.settings, report.DisciplineSetting)) {
		return nil, usageError("--sweep %s: the discipline of every shaped link is replaced too; give one or the other", p.settings[i])
	}
	if f.seeds < 1 || f.seeds > maxRuns/len(p.points) {
		return nil, usageError("--seeds %d: use 1 or more, and at most %d runs in all", f.seeds, maxRuns)
	}
	return p, nil
}

func sweptTwice(setting string) error {
	return usageError("--sweep %s: another --sweep changes the same setting; list all of its values in one", setting)
}

// warn adds the warnings that the plan does not have yet.
func (p *plan) warn(warnings ...string) {
	for _, warning := range warnings {
		if !slices.Contains(p.warnings, warning) {
			p.warnings = append(p.warnings, warning)
		}
	}
}

// warnOfFiles adds the warnings about each point's file. In a sweep of the discipline, each
// section of a queue may suit only some disciplines, so a setting draws a warning only if it
// does under all of them.
func (p *plan) warnOfFiles(files []*yamlfile.File) {
	discipline := slices.Index(p.settings, report.DisciplineSetting)
	otherValues := func(point int) string {
		values := slices.Clone(p.points[point])
		if discipline >= 0 {
			values[discipline] = ""
		}
		return strings.Join(values, ",")
	}
	alike := map[string][]*yamlfile.File{}
	for i, file := range files {
		alike[otherValues(i)] = append(alike[otherValues(i)], file)
	}

	for i, file := range files {
		for _, warning := range file.Warnings() {
			lacksIt := func(other *yamlfile.File) bool {
				return !slices.ContainsFunc(other.Warnings(), func(w *yamlfile.Error) bool { return w.Setting == warning.Setting })
			}
			if !slices.ContainsFunc(alike[otherValues(i)], lacksIt) {
				p.warn(warning.Error())
			}
		}
	}
}

// results sums up the outcomes of the plan's jobs, or of its first few.
func (p *plan) results(outcomes []*result.Outcome) *report.Results {
	results := &report.Results{Settings: p.settings}
	for runs := range slices.Chunk(outcomes, p.seeds) {
		results.Add(p.points[len(results.Points)], runs)
	}
	return results
}
