//go:build linux && !routeronly

package cli

import (
	"context"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/internal/lab"
	"github.com/prorata-router/prorata/internal/lab/daemon"
	"github.com/prorata-router/prorata/internal/scenario"
)

type labUpFlags struct {
	scenarioFlags
	name             *daemon.Name
	listen           string
	load, foreground bool
}

func labUpCommand() *cobra.Command {
	var f labUpFlags
	cmd := &cobra.Command{
		Use:   "up SCENARIO",
		Short: "Build a scenario's network, and keep it up for your own commands",
		Long: `Build the scenario's network, and keep it up until "prorata lab down". One address
on this machine serves its live page and all its routers' metrics.` + aboutScenarios,
		Example: `  prorata lab up tutorial
  prorata lab up cross-3-hops --name second --load`,
		Args: oneScenario,
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	f.register(cmd)
	f.name = nameFlag(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.listen, "listen", "", "serve the page and the metrics at `HOST:PORT` (default "+daemon.DefaultListen+", or a free port if that is taken)")
	flags.BoolVar(&f.load, "load", false, "send the scenario's flows and play its events, over and over")
	flags.BoolVar(&f.foreground, "foreground", false, "do not return; Ctrl-C removes the lab")
	return cmd
}

func (f *labUpFlags) run(cmd *cobra.Command, path string) error {
	switch daemon.CurrentStage() {
	case daemon.Init:
		ctx, stop := untilSignal(cmd.Context())
		defer stop()
		status, err := daemon.RunInit(ctx)
		if err != nil {
			return err
		}
		return statusError(status)
	case daemon.Serving:
		return f.serve(cmd.Context(), path)
	default:
		return f.launch(cmd, path)
	}
}

func (f *labUpFlags) decode(path string, text []byte, checks ...scenarioCheck) (*scenario.Scenario, []string, error) {
	file, err := f.parse(path, text)
	if err != nil {
		return nil, nil, err
	}
	s, err := decodeScenario(file, f.discipline, checks...)
	if err != nil {
		return nil, nil, err
	}
	warnings := f.warnings(file, s, f.discipline)
	for _, warning := range file.Warnings() {
		warnings = append(warnings, warning.Error())
	}
	return s, warnings, nil
}

func (f *labUpFlags) launch(cmd *cobra.Command, path string) error {
	if f.listen != "" {
		if err := checkAddress("--listen", f.listen, daemon.DefaultListen); err != nil {
			return err
		}
	}
	text, err := readScenario(path)
	if err != nil {
		return err
	}
	checks := []scenarioCheck{lab.Check}
	if f.load {
		checks = append(checks, lab.CheckTools)
	}
	s, warnings, err := f.decode(path, text, checks...)
	if err != nil {
		return err
	}
	warn(cmd, warnings)
	warn(cmd, lab.ToolWarnings(s))
	if len(s.Events) > 0 && !f.load {
		warn(cmd, []string{"the scenario's events happen only with --load; without it, the links stay as they start"})
	}

	ctx, stop := untilSignal(cmd.Context())
	defer stop()
	status, wait, err := daemon.Launch{Name: *f.name, Scenario: text, Listen: f.listen, Foreground: f.foreground}.Start(ctx)
	if err != nil {
		return err
	}
	if err := printLab(cmd, status); err != nil || !f.foreground {
		return err
	}
	return statusError(wait())
}

func (f *labUpFlags) serve(ctx context.Context, path string) error {
	ctx, stop := untilSignal(ctx)
	defer stop()
	text, err := readScenario("-")
	if err != nil {
		return err
	}
	s, _, err := f.decode(path, text)
	if err != nil {
		return err
	}
	return daemon.Serve(ctx, daemon.Lab{Name: *f.name, Title: filepath.Base(path), Scenario: s, Load: f.load})
}
