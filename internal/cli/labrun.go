//go:build linux && !routeronly

package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/internal/lab"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/report"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/sim"
)

// runnerMark is in the environment of the process that does a run. It has the
// scenario on its standard input, since the first process may have emptied a pipe.
const runnerMark = "PRORATA_LAB_RUNNER"

type labRunFlags struct {
	simFlags
	compare bool
}

func labRunCommand() *cobra.Command {
	var f labRunFlags
	cmd := &cobra.Command{
		Use:   "run SCENARIO",
		Short: "Run a scenario on real routers, and report as sim does",
		Long: `Build the scenario's network in private namespaces, send its flows in real time,
print the results, and remove the network. Ctrl-C prints the results so far.` + aboutScenarios,
		Example: `  prorata lab run three-bottlenecks --set duration=12s --compare --report lab.html
  prorata lab run tcp --sweep discipline=red,epld-path`,
		Args: oneScenario,
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	f.register(cmd)
	cmd.Flags().BoolVar(&f.compare, "compare", false, "also simulate it, and show those figures beside the live ones")
	return cmd
}

func compareCommand() *cobra.Command {
	f := labRunFlags{compare: true}
	cmd := &cobra.Command{
		Use:   "compare SCENARIO",
		Short: "Run a scenario in the simulator and on real routers, side by side",
		Long: `Run the scenario on real routers, as "prorata lab run" does, and then in the
simulator. Print the figures of both, with their differences. It takes as long as
the scenario lasts, and Ctrl-C compares the time so far.` + aboutScenarios,
		Example: `  prorata compare three-bottlenecks --set duration=12s
  prorata compare one-hop --sweep discipline=red,epld-path --report both.html`,
		Args: oneScenario,
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	f.register(cmd)
	return cmd
}

func (f *labRunFlags) run(cmd *cobra.Command, path string) error {
	source, isRunner := path, os.Getenv(runnerMark) != ""
	if isRunner {
		source = "-"
	}
	text, err := readScenario(source)
	if err != nil {
		return err
	}
	checks := []scenarioCheck{lab.Check, lab.CheckTools}
	if f.compare {
		checks = slices.Insert(checks, 0, sim.Check)
	}
	p, err := f.plan(path, text, checks...)
	if err != nil {
		return err
	}

	ctx, stop := untilSignal(cmd.Context())
	defer stop()
	if !isRunner {
		warn(cmd, p.warnings)
		warn(cmd, lab.ToolWarnings(p.jobs[0].Scenario))
		return startRunner(ctx, text)
	}

	outcomes, err := p.runLive(ctx, newProgressBar(cmd.ErrOrStderr()))
	if len(outcomes) == 0 {
		return err
	}
	results := p.results(outcomes)
	if len(outcomes) < len(p.jobs) {
		results.Points[len(results.Points)-1].Interrupted = true
		results.Notes = append(results.Notes, fmt.Sprintf("Only %d of the %d runs were made.", len(outcomes), len(p.jobs)))
	}
	if f.compare {
		err = errors.Join(err, p.compare(context.WithoutCancel(ctx), results, outcomes))
	}
	return errors.Join(err, f.write(cmd, results, filepath.Base(path)))
}

func startRunner(ctx context.Context, scenario []byte) error {
	runner, err := namespaces.StartSandbox(ctx, func(cmd *exec.Cmd) {
		cmd.Stdin, cmd.Env = bytes.NewReader(scenario), append(cmd.Env, runnerMark+"=1")
	})
	if err != nil {
		return err
	}
	return statusError(namespaces.Wait(runner))
}

// runLive runs the jobs one after another. It returns the outcomes that it has,
// even with an error.
func (p *plan) runLive(ctx context.Context, bar progressBar) (outcomes []*result.Outcome, err error) {
	program, errProgram := os.Executable()
	_, errSandbox := namespaces.Sandboxed()
	if err := errors.Join(errProgram, errSandbox); err != nil {
		return nil, err
	}

	for i, job := range p.jobs {
		stop := bar.timed("running; Ctrl-C gives the results so far", i, len(p.jobs), job.Scenario.Duration)
		outcome, err := lab.Run(ctx, program, job)
		stop()
		switch {
		case errors.Is(err, lab.ErrNothingCounted) && i > 0:
			return outcomes, nil
		case err != nil:
			return outcomes, err
		case outcome.Live.Interrupted && i%p.seeds > 0:
			return outcomes, nil // part of a run does not belong in a mean of whole ones
		}
		outcomes = append(outcomes, outcome)
	}
	return outcomes, nil
}

// compare simulates the runs that were made, for as long as each lasted.
func (p *plan) compare(ctx context.Context, results *report.Results, outcomes []*result.Outcome) error {
	var jobs []result.Job
	for _, outcome := range outcomes {
		jobs = append(jobs, outcome.Job)
	}
	simulated, err := sim.Run(ctx, new(sim.Progress), jobs...)
	if err != nil {
		return err
	}
	for i, runs := range slices.Collect(slices.Chunk(simulated, p.seeds)) {
		results.Points[i].Compare(runs)
	}
	return nil
}
