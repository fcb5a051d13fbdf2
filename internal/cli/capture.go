//go:build linux

package cli

import (
	"context"
	"errors"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/monitor/capture/pcapng"
	"github.com/prorata-router/prorata/internal/monitor/control"
)

type captureFlags struct {
	filter         dataplane.CaptureFilter
	socket, output string
	count          int
	duration       time.Duration
}

func captureCommand() *cobra.Command {
	var f captureFlags
	cmd := &cobra.Command{
		Use:   "capture",
		Short: "Write a running router's frames as pcapng, with the dropped ones and their reasons",
		Example: `  prorata capture -w r1.pcapng --duration 5s
  prorata capture --dropped | prorata decode -
  prorata capture --port eth1 | wireshark -k -i -`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.StringVarP(&f.output, "write", "w", "-", "write to `FILE`, or - for standard output")
	flags.StringVar(&f.filter.Port, "port", "", "only the frames of the port `NAME`")
	flags.BoolVar(&f.filter.DroppedOnly, "dropped", false, "only the dropped frames")
	flags.IntVar(&f.count, "count", 0, "stop after `N` frames")
	flags.DurationVar(&f.duration, "duration", 0, "stop after this `TIME`")
	socketFlag(cmd, &f.socket)
	return cmd
}

func (f *captureFlags) run(cmd *cobra.Command) (err error) {
	if f.count < 0 || f.duration < 0 {
		return usageError("--count and --duration cannot be negative; leave them out for no limit")
	}
	if f.output == "-" && isTerminal(cmd.OutOrStdout()) {
		return usageError(`pcapng is not for a terminal; give -w FILE, or pipe it to "prorata decode -"`)
	}
	ctx, stop := untilSignal(cmd.Context())
	defer stop()
	if f.duration > 0 {
		ctx, stop = context.WithTimeout(ctx, f.duration)
		defer stop()
	}

	// The file is made only once the router has agreed, so a failure spoils none.
	var (
		writer  *pcapng.Writer
		file    *os.File
		written int
	)
	missed, err := control.Capture(ctx, f.socket, f.filter, func(frames []dataplane.Captured) (err error) {
		if writer == nil {
			if writer, file, err = f.create(cmd.OutOrStdout()); err != nil {
				return err
			}
			cmd.PrintErrln("capturing")
		}
		if f.count > 0 && len(frames) >= f.count-written {
			frames = frames[:f.count-written]
			stop()
		}
		written += len(frames)
		return writer.Write(frames)
	})
	if file != nil {
		err = errors.Join(err, file.Close())
	}
	if writer != nil {
		cmd.PrintErrf("%d frames captured, %d missed\n", written, missed)
	}
	return err
}

func (f *captureFlags) create(stdout io.Writer) (writer *pcapng.Writer, file *os.File, err error) {
	if f.output != "-" {
		if file, err = os.OpenFile(f.output, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600); err != nil {
			return nil, nil, err
		}
		stdout = file
	}
	writer, err = pcapng.NewWriter(stdout)
	return writer, file, err
}
