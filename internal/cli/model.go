//go:build !routeronly

package cli

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/internal/papers/pepd"
	"github.com/prorata-router/prorata/internal/report"
)

func modelCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "model",
		Short: "Solve a discipline's mathematical model",
		Args:  noArguments,
		RunE:  func(*cobra.Command, []string) error { return usageError(`name a model; the only one is "pepd"`) },
	}
	cmd.AddCommand(pepdCommand())
	return cmd
}

func pepdCommand() *cobra.Command {
	var (
		traffic pepd.Traffic
		buffer  pepd.Buffer
		goal    pepd.Goal
		asJSON  bool
	)
	cmd := &cobra.Command{
		Use:   "pepd",
		Short: "Solve PEPD's Markov chain, or size a buffer for a wanted goodput",
		Example: `  prorata model pepd --buffer 120 --low 60 --high 80 --mean-length 6 --high-share 0.5 --load 1.6
  prorata model pepd --want-high 0.99 --want-low 0.2 --mean-length 6 --high-share 0.5 --load 1.6`,
		Args: noArguments,
	}
	flags := cmd.Flags()
	flags.IntVar(&buffer.Size, "buffer", 0, "`N` packets of buffer, with the one being sent")
	flags.IntVar(&buffer.Low, "low", 0, "refuse new low-priority messages from `LT` packets on")
	flags.IntVar(&buffer.High, "high", 0, "refuse all new messages from `HT` packets on")
	flags.Float64Var(&traffic.MeanLength, "mean-length", 0, "mean `packets` in a message (1/q)")
	flags.Float64Var(&traffic.HighShare, "high-share", 0, "`share` of messages with high priority, 0 to 1")
	flags.Float64Var(&traffic.Load, "load", 0, "offered rate over the link's, as a `factor`")
	flags.Float64Var(&goal.High, "want-high", 0, "find thresholds, and the smallest buffer, for this high-priority `goodput`")
	flags.Float64Var(&goal.Low, "want-low", 0, "the same for the low-priority `goodput`")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	for _, name := range []string{"mean-length", "high-share", "load"} {
		cobra.CheckErr(cmd.MarkFlagRequired(name))
	}

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if err := traffic.Validate(); err != nil {
			return usageError("%v", err)
		}
		switch designing := flags.Changed("want-high") || flags.Changed("want-low"); {
		case designing && (flags.Changed("low") || flags.Changed("high")):
			return usageError("--want-high and --want-low choose the thresholds; leave out --low and --high")
		case designing:
			buffer, err = pepd.Design(traffic, goal, buffer.Size)
		case !flags.Changed("low") || !flags.Changed("high"):
			return usageError("give --buffer, --low and --high, or a goodput with --want-high or --want-low")
		default:
			err = buffer.Validate()
		}
		if err != nil {
			return usageError("%v", err)
		}
		return printPEPD(cmd.OutOrStdout(), buffer, pepd.Solve(traffic, buffer), asJSON)
	}
	return cmd
}

func printPEPD(w io.Writer, b pepd.Buffer, s pepd.Solution, asJSON bool) error {
	if asJSON {
		return report.WriteJSON(w, struct {
			Buffer      int     `json:"buffer"`
			Low         int     `json:"low"`
			High        int     `json:"high"`
			Goodput     float64 `json:"goodput"`
			GoodputHigh float64 `json:"goodput_high"`
			GoodputLow  float64 `json:"goodput_low"`
			MeanQueue   float64 `json:"mean_queue_packets"`
		}{b.Size, b.Low, b.High, s.Goodput, s.GoodputHigh, s.GoodputLow, s.MeanQueue})
	}
	_, err := fmt.Fprintf(w, `buffer           %d packets
thresholds       low %d, high %d
goodput          %.5f
  high priority  %.5f
  low priority   %.5f
mean queue       %.2f packets
`, b.Size, b.Low, b.High, s.Goodput, s.GoodputHigh, s.GoodputLow, s.MeanQueue)
	return err
}
