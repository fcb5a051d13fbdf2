//go:build !routeronly

package cli

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/internal/report"
	"github.com/prorata-router/prorata/internal/sim"
)

const aboutPlots = "also write each plot as SVG and PDF, and its data as CSV, in `DIR`"

// simFlags are those of a command that runs a scenario and reports on it.
type simFlags struct {
	scenarioFlags
	json, csv      bool
	report, series string
	plots          string
	seed           uint64
	seeds          int
	sweeps         []string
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
	flags.StringVar(&f.plots, "plots", "", aboutPlots)
	flags.StringVar(&f.series, "series", "", "also write the figures of every window to `FILE.csv`")
	flags.Uint64Var(&f.seed, "seed", 1, "seed `N` of the random numbers")
	flags.IntVar(&f.seeds, "seeds", 1, "run `N` seeds in a row, and give confidence intervals")
	flags.StringArrayVar(&f.sweeps, "sweep", nil, "run each of `SETTING=VALUE,VALUE,...`; the setting may also be discipline, and several sweeps give every combination")
	cmd.MarkFlagsMutuallyExclusive("json", "csv")
	f.watchRepeats(cmd, "report", "plots", "series", "seed", "seeds")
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

// checkOutputs refuses an output that cannot be written, or that would replace another file of the run.
func (f *simFlags) checkOutputs(scenario string) error {
	if err := preparePlots(f.plots); err != nil {
		return err
	}
	users := map[string]string{fileIdentity(scenario): "the scenario"}
	for _, output := range []struct{ flag, path string }{{"--report", f.report}, {"--series", f.series}} {
		if output.path == "" {
			continue
		}
		if other, taken := users[fileIdentity(output.path)]; taken {
			return usageError("%s %q: that is also the file of %s; name another", output.flag, output.path, other)
		}
		users[fileIdentity(output.path)] = output.flag
		if err := checkWritable(output.flag, output.path); err != nil {
			return err
		}
	}
	return nil
}

// preparePlots makes the folder for --plots, if the flag is given.
func preparePlots(dir string) error {
	if dir == "" {
		return nil
	}
	if err := makeFolder("--plots", dir); err != nil {
		return err
	}
	return checkWritable("--plots", filepath.Join(dir, "topology.svg"))
}

// fileIdentity returns the same text for two paths that lead to one file.
func fileIdentity(path string) string {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	return path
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
	if f.series != "" {
		err = errors.Join(err, save(f.series, results.WriteSeries))
	}
	document := sync.OnceValue(func() report.Document { return results.Document(title) })
	if f.report != "" {
		err = errors.Join(err, document().SaveHTML(f.report))
	}
	if f.plots != "" {
		err = errors.Join(err, document().SavePlots(f.plots))
	}
	return err
}

func save(path string, write func(io.Writer) error) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(write(file), file.Close())
}
