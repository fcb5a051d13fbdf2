package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/monitor/status"
)

func statusCommand() *cobra.Command {
	var (
		watch, asJSON bool
		address       string
	)
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show a running router's or lab's throughput, loss, delay and warnings",
		Args:  noArguments,
	}
	cmd.Flags().BoolVar(&watch, "watch", false, "show it again every second, with the trend of the loss, until interrupted")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON; with --watch, one object a line")
	cmd.Flags().StringVar(&address, "address", config.DefaultListen, "a router's metrics.listen, or a lab's address, as `HOST:PORT`")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := checkAddress("--address", address, config.DefaultListen); err != nil {
			return err
		}
		ctx, stop := untilSignal(cmd.Context())
		defer stop()
		var trends status.Trends
		for {
			s, err := status.Fetch(ctx, address)
			if err == nil {
				err = printStatus(cmd.OutOrStdout(), s, &trends, watch, asJSON)
			}
			if watch && ctx.Err() != nil {
				break
			}
			if err != nil || !watch {
				return err
			}
			select {
			case <-ctx.Done():
			case <-time.After(time.Second):
			}
		}
		return nil
	}
	return cmd
}

func printStatus(w io.Writer, s status.Status, trends *status.Trends, watch, asJSON bool) (err error) {
	const clearScreen = "\x1b[H\x1b[2J"
	switch {
	case asJSON && watch:
		err = json.NewEncoder(w).Encode(s)
	case asJSON:
		err = printJSON(w, s)
	case watch && isTerminal(w):
		_, err = fmt.Fprint(w, clearScreen, trends.Show(s))
	case watch:
		_, err = fmt.Fprintln(w, trends.Show(s))
	default:
		_, err = fmt.Fprint(w, s)
	}
	return err
}
