package cli

import (
	"fmt"
	"net"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

// A misuse is a command line that parses, but makes no sense.
type misuse string

func (m misuse) Error() string { return string(m) }

func usageError(format string, args ...any) error { return misuse(fmt.Sprintf(format, args...)) }

// noArguments refuses a word after a command, with a guess at what it was meant to be.
func noArguments(cmd *cobra.Command, args []string) error {
	switch {
	case len(args) == 0:
		return nil
	case cmd.HasSubCommands():
		var names []string
		for _, sub := range cmd.Commands() {
			if sub.IsAvailableCommand() {
				names = append(names, sub.Name())
			}
		}
		return usageError("unknown command %q for %q; %s", args[0], cmd.CommandPath(), yamlfile.Suggest(args[0], names))
	case cmd.Flags().Lookup("config") != nil && !cmd.Flags().Changed("config"):
		return usageError("unexpected argument %q; if that is the configuration, write -c before it", args[0])
	default:
		return usageError("unexpected argument %q", args[0])
	}
}

// oneArgument wants what the text describes.
func oneArgument(what string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		switch {
		case len(args) == 0:
			return usageError("name %s", what)
		case len(args) > 1:
			return usageError("unexpected argument %q after %q", args[1], args[0])
		default:
			return nil
		}
	}
}

// showHelp runs a command that is only a group of others. Unless it can run, cobra
// takes any word after it for a request for help, and reports success.
func showHelp(cmd *cobra.Command, _ []string) error { return cmd.Help() }

// addBuiltIns adds cobra's own commands, and has them refuse what they do not know.
// They keep the output that the root has by now.
func addBuiltIns(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "completion":
			cmd.Args, cmd.RunE = noArguments, showHelp
		case "help":
			cmd.Args = func(_ *cobra.Command, words []string) error {
				if topic, rest, _ := root.Find(words); topic.HasSubCommands() { // its error is only for the root
					return noArguments(topic, rest)
				}
				return nil
			}
		}
	}
}

// checkAddress refuses a flag's value unless it is HOST:PORT.
func checkAddress(flag, address, example string) error {
	_, port, _ := net.SplitHostPort(address) // without a port if it fails
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return usageError("%s %q: write HOST:PORT, such as %s", flag, address, example)
	}
	return nil
}
