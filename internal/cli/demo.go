//go:build linux && !routeronly

package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/internal/lab"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario/demo"
)

const (
	demoDuration = 6 * time.Second // for each discipline
	demoDeadline = 29 * time.Second
)

const demoNextSteps = `
Next, try TCP with "prorata sim tcp", or set up your own line with docs/gateway.md.
`

var demoDisciplines = []string{"wred", "epld", "epld-path"}

func demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Overload a chain of routers, and compare each class's loss with the target",
		Long: `Build a chain of routers in private namespaces, overload it, and print each
class's end-to-end loss under three disciplines. It takes under 30 s, needs no
root where user namespaces are allowed, and leaves nothing behind.`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return inSandbox(cmd, func(ctx context.Context) error { return runDemo(ctx, cmd.OutOrStdout(), cmd.ErrOrStderr()) })
		},
	}
}

func runDemo(ctx context.Context, stdout, stderr io.Writer) error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, demoDeadline, errors.New("the machine is too busy to run the demo in 30 s"))
	defer cancel()

	fmt.Fprintf(stdout, "%v crosses %d links of %v, and meets %v of cross traffic on each.\nIts loss, end to end:\n\n",
		demo.ThroughRate, demo.Hops, demo.LinkRate, demo.CrossRate)

	var results []*result.Outcome
	bar := newProgressBar(stderr)
	for i, discipline := range demoDisciplines {
		stop := bar.timed(discipline, i, len(demoDisciplines), demo.WarmUp+demoDuration)
		outcome, err := lab.Run(ctx, program, result.Job{Scenario: demo.Scenario(discipline, demoDuration), Seed: rand.Uint64()})
		stop()
		if errors.Is(err, lab.ErrNothingCounted) {
			break
		} else if err != nil {
			return err
		}
		results = append(results, outcome)
	}
	if len(results) == 0 {
		return context.Cause(ctx)
	}

	err = printDemo(stdout, results)
	for i, outcome := range results {
		for _, warning := range outcome.Live.Warnings {
			fmt.Fprintf(stderr, "prorata: warning: %s: %s\n", demoDisciplines[i], warning)
		}
	}
	return cmp.Or(err, context.Cause(ctx))
}

func printDemo(w io.Writer, results []*result.Outcome) error {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	var target []float64
	for _, class := range demo.Classes {
		fmt.Fprintf(table, "\t%s", class.Name)
		target = append(target, class.Loss)
	}
	fmt.Fprintf(table, "\tratio\n")

	for i, outcome := range results {
		fmt.Fprint(table, demoDisciplines[i])
		var loss []float64
		for _, through := range outcome.Flows[:len(demo.Classes)] {
			fmt.Fprintf(table, "\t%.1f%%", 100*through.Loss())
			loss = append(loss, through.Loss())
		}
		fmt.Fprintf(table, "\t%s\n", ratio(loss))
	}
	fmt.Fprintf(table, "target%s\t%s\n", strings.Repeat("\t", len(target)), ratio(target))
	if err := table.Flush(); err != nil {
		return err
	}
	_, err := io.WriteString(w, demoNextSteps)
	return err
}

// ratio writes losses as multiples of the first.
func ratio(loss []float64) string {
	if !(loss[0] > 0) {
		return "too few drops to judge"
	}
	terms := []string{"1"}
	for _, other := range loss[1:] {
		terms = append(terms, fmt.Sprintf("%.2f", other/loss[0]))
	}
	return strings.Join(terms, " : ")
}
