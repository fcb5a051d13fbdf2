package cli

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/internal/config/yamlfile"
	"github.com/prorata-router/prorata/internal/report"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/sim"
)

const maxRuns = 10_000

// simFlags are those of a command that runs a scenario and reports on it.
type simFlags struct {
	scenarioFlags
	json, csv bool
	report    string
	seed      uint64
	seeds     int
	sweep     string
}

func simCommand() *cobra.Command {
	var f simFlags
	cmd := &cobra.Command{
		Use:   "sim SCENARIO",
		Short: "Run a scenario in virtual time, with the router's own code",
		Long:  "Run a scenario in virtual time, with the router's own code." + aboutScenarios,
		Example: `  prorata sim cross-3-hops --discipline wred
  prorata sim one-hop --sweep flows.bronze.rate=12M,20M,30M --seeds 5 --report sweep.html`,
		Args: oneScenario,
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	f.register(cmd)
	return cmd
}

func (f *simFlags) register(cmd *cobra.Command) {
	f.scenarioFlags.register(cmd)
	flags := cmd.Flags()
	flags.BoolVar(&f.json, "json", false, "print JSON")
	flags.BoolVar(&f.csv, "csv", false, "print CSV")
	flags.StringVar(&f.report, "report", "", "also write a report with plots to `FILE.html`")
	flags.Uint64Var(&f.seed, "seed", 1, "seed `N` of the random numbers")
	flags.IntVar(&f.seeds, "seeds", 1, "run `N` seeds in a row, and give confidence intervals")
	flags.StringVar(&f.sweep, "sweep", "", "run each of `SETTING=VALUE,VALUE,...`; the setting may also be discipline")
	cmd.MarkFlagsMutuallyExclusive("json", "csv")
}

func (f *simFlags) run(cmd *cobra.Command, path string) error {
	text, err := readScenario(path)
	if err != nil {
		return err
	}
	p, err := f.plan(path, text, sim.Check)
	if err != nil {
		return err
	}
	warn(cmd, p.warnings)

	var progress sim.Progress
	stop := newProgressBar(cmd.ErrOrStderr()).show("simulating", progress.Share)
	outcomes, err := sim.Run(cmd.Context(), &progress, p.jobs...)
	stop()
	if err != nil {
		return err
	}
	return f.write(cmd, p.results(outcomes), filepath.Base(path))
}

// A plan is the runs that the flags ask for.
type plan struct {
	setting  string   // the one swept, if any
	values   []string // of it; without a sweep, one that is empty
	seeds    int
	jobs     []result.Job // each value's seeds in turn
	warnings []*yamlfile.Error
}

func (f *simFlags) plan(path string, text []byte, checks ...scenarioCheck) (*plan, error) {
	setting, list, _ := strings.Cut(f.sweep, "=")
	p := &plan{setting: setting, values: strings.Split(list, ","), seeds: f.seeds}
	switch {
	case f.sweep != "" && (setting == "" || slices.Contains(p.values, "")):
		return nil, usageError("--sweep %q: write it as SETTING=VALUE,VALUE", f.sweep)
	case setting == "discipline" && f.discipline != "":
		return nil, usageError("--discipline and a sweep of it contradict each other; give one")
	case f.seeds < 1 || f.seeds > maxRuns/len(p.values):
		return nil, usageError("--seeds %d: use 1 or more, and at most %d runs in all", f.seeds, maxRuns)
	}
	if f.report != "" {
		if err := checkWritable("--report", f.report); err != nil {
			return nil, err
		}
	}
	file, err := f.parse(path, text)
	if err != nil {
		return nil, err
	}

	for i, value := range p.values {
		point, discipline := file, f.discipline
		if setting == "discipline" {
			discipline = value
		} else if setting != "" {
			point = file.With(setting, value)
		}
		s, err := decodeScenario(point, discipline, checks...)
		if err != nil {
			return nil, err
		}
		if i == 0 && setting != "discipline" { // where each section may suit one of them
			p.warnings = point.Warnings()
		}
		for seed := range uint64(f.seeds) {
			p.jobs = append(p.jobs, result.Job{Scenario: s, Seed: f.seed + seed})
		}
	}
	return p, nil
}

// results sums up the outcomes of the plan's jobs, or of its first few.
func (p *plan) results(outcomes []*result.Outcome) *report.Results {
	results := &report.Results{Setting: p.setting}
	for runs := range slices.Chunk(outcomes, p.seeds) {
		point := report.Summarise(runs)
		point.Value = p.values[len(results.Points)]
		results.Points = append(results.Points, point)
	}
	return results
}

func (f *simFlags) write(cmd *cobra.Command, results *report.Results, title string) (err error) {
	switch out := cmd.OutOrStdout(); {
	case f.json:
		err = results.WriteJSON(out)
	case f.csv:
		err = results.WriteCSV(out)
	default:
		err = results.WriteText(out)
	}
	if f.json || f.csv {
		warn(cmd, results.Warnings())
	}
	if f.report != "" {
		err = errors.Join(err, results.Document(title).SaveHTML(f.report))
	}
	return err
}
