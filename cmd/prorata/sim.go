package main

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/report"
	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/internal/sim"
	"github.com/prorata-router/prorata/internal/yamlfile"
)

const maxRuns = 10_000

type simFlags struct {
	json, csv  bool
	report     string
	seed       uint64
	seeds      int
	discipline string
	set        []string
	sweep      string
}

func simCommand() *cobra.Command {
	var f simFlags
	cmd := &cobra.Command{
		Use:   "sim SCENARIO",
		Short: "Run a scenario in virtual time, with the router's own code",
		Example: `  prorata sim configs/scenarios/cross-3-hops.yaml --discipline wred
  prorata sim configs/scenarios/one-hop.yaml --sweep flows.bronze.rate=12M,20M,30M --seeds 5 --report sweep.html`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.BoolVar(&f.json, "json", false, "print JSON")
	flags.BoolVar(&f.csv, "csv", false, "print CSV")
	flags.StringVar(&f.report, "report", "", "also write a report with plots to `FILE.html`")
	flags.Uint64Var(&f.seed, "seed", 1, "seed `N` of the random numbers")
	flags.IntVar(&f.seeds, "seeds", 1, "run `N` seeds in a row, and give confidence intervals")
	flags.StringVar(&f.discipline, "discipline", "", "use discipline `D` on every shaped link")
	flags.StringArrayVar(&f.set, "set", nil, "change a `SETTING=VALUE`, such as links.1.queue.limit=200")
	flags.StringVar(&f.sweep, "sweep", "", "run each of `SETTING=VALUE,VALUE,...`; the setting may also be discipline")
	cmd.MarkFlagsMutuallyExclusive("json", "csv")
	return cmd
}

func (f *simFlags) run(cmd *cobra.Command, path string) error {
	setting, list, _ := strings.Cut(f.sweep, "=")
	values := strings.Split(list, ",")
	switch {
	case f.sweep != "" && (setting == "" || slices.Contains(values, "")):
		return usageError("--sweep %q: write it as SETTING=VALUE,VALUE", f.sweep)
	case setting == "discipline" && f.discipline != "":
		return usageError("--discipline and a sweep of it contradict each other; give one")
	case f.seeds < 1 || f.seeds > maxRuns/len(values):
		return usageError("--seeds %d: use 1 or more, and at most %d runs in all", f.seeds, maxRuns)
	}
	if err := checkWritable("--report", f.report); err != nil {
		return err
	}
	file, err := f.read(path)
	if err != nil {
		return err
	}

	var jobs []sim.Job
	for i, value := range values {
		s, warnings, err := f.decode(file, setting, value)
		if err != nil {
			return err
		}
		if i == 0 && setting != "discipline" { // where each section may suit one of them
			warn(cmd, warnings)
		}
		for seed := range uint64(f.seeds) {
			jobs = append(jobs, sim.Job{Scenario: s, Seed: f.seed + seed})
		}
	}

	var progress sim.Progress
	stop := newProgressBar(cmd.ErrOrStderr()).show("simulating", progress.Share)
	outcomes, err := sim.Run(cmd.Context(), &progress, jobs...)
	stop()
	if err != nil {
		return err
	}

	results := &report.Results{Setting: setting}
	for i, value := range values {
		results.Points = append(results.Points, report.Summarise(outcomes[i*f.seeds:][:f.seeds]))
		results.Points[i].Value = value
	}
	return f.write(cmd, results, filepath.Base(path))
}

func (f *simFlags) read(path string) (*yamlfile.File, error) {
	file, err := yamlfile.Read(path)
	if err != nil {
		return nil, err
	}
	for _, change := range f.set {
		setting, value, ok := strings.Cut(change, "=")
		if !ok {
			return nil, usageError("--set %q: write it as SETTING=VALUE", change)
		}
		file = file.With(setting, value)
	}
	return file, nil
}

// decode returns the scenario at one point of the sweep.
func (f *simFlags) decode(file *yamlfile.File, setting, value string) (*scenario.Scenario, []*yamlfile.Error, error) {
	discipline := strings.ToLower(f.discipline)
	if setting == "discipline" {
		discipline = strings.ToLower(value)
	} else if setting != "" {
		file = file.With(setting, value)
	}
	if err := (aqm.Config{Discipline: discipline, Loss: []float64{1}}).Validate(); err != nil {
		return nil, nil, usageError("%v, not %q", err, discipline)
	}
	s, err := scenario.Decode(file, discipline)
	return s, file.Warnings(), err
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
		for _, warning := range results.Warnings() {
			fmt.Fprintln(cmd.ErrOrStderr(), "prorata: warning:", warning)
		}
	}
	if f.report != "" {
		err = cmp.Or(err, results.Document(title).SaveHTML(f.report))
	}
	return err
}
