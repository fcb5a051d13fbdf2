//go:build linux && !routeronly

package cli

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/internal/bench"
)

type benchFlags struct {
	bench.Options
	json bool
	plot string
}

func benchCommand() *cobra.Command {
	var f benchFlags
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure the router beside the kernel and DPDK",
		Long: `Measure the router beside kernel forwarding, the kernel with HTB, and DPDK's
testpmd if it is installed. They take turns in private namespaces, with the
generator on one core and the forwarder on another, so keep the machine quiet.
A round of everything takes about 2 minutes. AF_XDP needs root. Ctrl-C prints the
results so far.`,
		Example: "  prorata bench --only kernel+htb,afpacket --measure rate --rounds 15",
		Args:    noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := f.check(); err != nil {
				return err
			}
			return inSandbox(cmd, func(ctx context.Context) error { return f.run(ctx, cmd) })
		},
	}
	flags := cmd.Flags()
	flags.IntVar(&f.Rounds, "rounds", 5, "how often each forwarder takes its turn")
	flags.DurationVar(&f.Duration, "duration", time.Second, "of one measurement")
	flags.StringSliceVar(&f.Forwarders, "only", nil, "run only these `forwarders`: "+strings.Join(bench.ForwarderNames(), ", "))
	flags.StringSliceVar(&f.Measures, "measure", nil, "take only these `measures`: "+strings.Join(bench.MeasureNames(), ", "))
	flags.StringVar(&f.Baseline, "baseline", "", "also measure this other build of prorata, such as the last release's `program`")
	flags.BoolVar(&f.json, "json", false, "print JSON, with every sample")
	flags.StringVar(&f.plot, "plot", "", "draw the packet rates in this SVG `file`")
	return cmd
}

func (f *benchFlags) check() error {
	const maxRounds, shortest, longest = 1000, 100 * time.Millisecond, 10 * time.Second

	among := func(flag string, given, known []string) error {
		for _, name := range given {
			if !slices.Contains(known, name) {
				return usageError("%s %q: unknown; use some of %s", flag, name, strings.Join(known, ", "))
			}
		}
		return nil
	}
	switch {
	case f.Rounds < 1 || f.Rounds > maxRounds:
		return usageError("--rounds %d: out of range; use 1 to %d", f.Rounds, maxRounds)
	case f.Duration < shortest || f.Duration > longest:
		return usageError("--duration %v: out of range; use %v to %v", f.Duration, shortest, longest)
	case f.Baseline == "" && slices.ContainsFunc(f.Forwarders, bench.IsBaseline):
		return usageError("--only %s: no baseline to measure; name its program with --baseline", strings.Join(f.Forwarders, ","))
	}
	if f.Baseline != "" {
		if _, err := exec.LookPath(f.Baseline); err != nil {
			return usageError("--baseline %q: not a program; give the path of a prorata binary", f.Baseline)
		}
	}
	if f.plot != "" {
		if err := checkWritable("--plot", f.plot); err != nil {
			return err
		}
	}
	return errors.Join(among("--only", f.Forwarders, bench.ForwarderNames()), among("--measure", f.Measures, bench.MeasureNames()))
}

func (f *benchFlags) run(ctx context.Context, cmd *cobra.Command) (err error) {
	if f.Program, err = os.Executable(); err != nil {
		return err
	}
	bar, erase := newProgressBar(cmd.ErrOrStderr()), func() {}
	f.Progress = func(turn string, done float64) {
		erase()
		erase = bar.show(turn, func() float64 { return done })
	}
	results, err := bench.Run(ctx, f.Options)
	erase()
	if errors.Is(err, bench.ErrNothingChosen) {
		return usageError("%v; leave out --only or --measure", err)
	} else if results == nil {
		return err
	}

	err = errors.Join(err, printAs(cmd, f.json, results))
	if f.plot != "" {
		svg, errPlot := results.Plot().SVG()
		if errPlot == nil {
			errPlot = os.WriteFile(f.plot, svg, 0o666)
		}
		err = errors.Join(err, errPlot)
	}
	return err
}
