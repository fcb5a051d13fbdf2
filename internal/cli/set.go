//go:build linux

package cli

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"runtime"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/monitor/control"
)

func setCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set PORT --rate RATE",
		Short: "Change the rate of a running router's port",
		Long: `Change the rate of a running router's port, until the next reload. Its queue keeps
its packets and its state. A rate of 0 pauses the port. Only root and the router's
own user may do this.

"prorata set -" reads the same arguments from standard input, one change a line.
It reports a line that fails and goes on, also across a restart of the router.`,
		Example: `  prorata set wan --rate 12Mbit
  prorata set wan --rate 12Mbit --ingress-rate 70Mbit
  prorata set wan --rate 0
  ./follow-modem | prorata set -`,
		Args: oneArgument("a port, or - to read changes from standard input"),
	}
	var client control.Client
	changeFlags(cmd.Flags())
	socketFlag(cmd, &client.Socket)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		defer client.Close()
		if args[0] != "-" {
			change, err := parseChange(args[0], cmd.Flags())
			if err != nil {
				return err
			}
			if err = client.Set(change); isInvalid(err) {
				return badFile{err}
			}
			return err
		}
		if cmd.Flags().Changed("rate") || cmd.Flags().Changed("ingress-rate") {
			return usageError(`with -, each line gives its own port and rate, as in "wan --rate 12Mbit"`)
		}
		if err := client.Connect(); err != nil {
			return err
		}
		// With more processors, Go wakes further threads for each line, which costs more than the line does.
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
		return setFromLines(cmd.InOrStdin(), cmd.ErrOrStderr(), client.Set)
	}
	return cmd
}

func socketFlag(cmd *cobra.Command, socket *string) {
	cmd.Flags().StringVar(socket, "socket", config.DefaultSocket, "the router's capture.socket, by `NAME`")
}

// changeFlags adds the flags that a line of standard input has too.
func changeFlags(flags *pflag.FlagSet) {
	flags.String("rate", "", "the most that the port sends, as a `RATE` such as 12Mbit; 0 pauses it")
	flags.String("ingress-rate", "", "the most that the port takes in, as a `RATE`; it needs an ingress_rate in the file")
}

func parseChange(port string, flags *pflag.FlagSet) (control.Change, error) {
	change := control.Change{Port: port, Rates: map[control.Setting]aqm.Rate{}}
	for _, setting := range []control.Setting{control.Rate, control.IngressRate} {
		if flag := flags.Lookup(strings.ReplaceAll(string(setting), "_", "-")); flag.Changed {
			rate, err := config.ParseRateOrPause(flag.Value.String())
			if err != nil {
				return change, usageError("--%s %q: %v", flag.Name, flag.Value, err)
			}
			change.Rates[setting] = rate
		}
	}
	if len(change.Rates) == 0 {
		return change, usageError("nothing to set for %q; add a rate, as in --rate 12Mbit", port)
	}
	return change, nil
}

// isInvalid reports whether a change failed through a fault of its own.
func isInvalid(err error) bool {
	_, misused := errors.AsType[misuse](err)
	_, refused := errors.AsType[control.InvalidError](err)
	return misused || refused
}

// setFromLines goes on after a line that fails, since the next reading of a modem may be sound.
// The exit status at the end is that of a lost router, or else that of a bad line.
func setFromLines(in io.Reader, log io.Writer, set func(control.Change) error) error {
	status, outage := 0, "" // outage is why the router cannot be reached, which is said once
	lines := bufio.NewReader(in)
	for number := 1; ; number++ {
		line, err := readLine(lines)
		switch {
		case errors.Is(err, io.EOF):
			return statusError(status)
		case err != nil && !isInvalid(err):
			return fmt.Errorf("read standard input: %w", err)
		case err == nil && (line == "" || line[0] == '#'):
			continue
		case err == nil:
			err = setFromLine(line, set)
		}

		switch {
		case err == nil && outage != "":
			fmt.Fprintf(log, "prorata: line %d: the router answers again\n", number)
			outage = ""
		case err == nil, err.Error() == outage:
		case isInvalid(err):
			fmt.Fprintf(log, "prorata: line %d: %v\n", number, err)
			status = cmp.Or(status, exitUsage)
		default:
			fmt.Fprintf(log, "prorata: line %d: %v\n", number, err)
			status, outage = exitFailure, err.Error()
		}
	}
}

// readLine passes over a line that does not fit the reader's buffer, and then returns a misuse.
func readLine(lines *bufio.Reader) (string, error) {
	line, more, err := lines.ReadLine()
	if !more {
		return strings.TrimSpace(strings.TrimPrefix(string(line), "\uFEFF")), err
	}
	for more {
		_, more, _ = lines.ReadLine() // an error comes again with the next line
	}
	return "", usageError("longer than %d bytes; write one change a line", lines.Size())
}

func setFromLine(line string, set func(control.Change) error) error {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.SetOutput(io.Discard)
	changeFlags(flags)
	if err := flags.Parse(words(line)); err != nil {
		return usageError("%v; write a line such as: wan --rate 12Mbit", err)
	}
	if err := oneArgument("a port")(nil, flags.Args()); err != nil {
		return err
	}
	change, err := parseChange(flags.Arg(0), flags)
	if err != nil {
		return err
	}
	return set(change)
}

var (
	word   = regexp.MustCompile(`(?:"[^"]*"|'[^']*'|\S)+`)
	quoted = regexp.MustCompile(`"([^"]*)"|'([^']*)'`)
)

// words splits a line at the spaces outside quotes, and removes the quotes.
func words(line string) []string {
	all := word.FindAllString(line, -1)
	for i := range all {
		all[i] = quoted.ReplaceAllString(all[i], "$1$2")
	}
	return all
}
