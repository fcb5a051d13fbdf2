//go:build linux && !routeronly

package cli

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/internal/lab/daemon"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/report"
)

// labCommands are those that run routers in a network of their own.
func labCommands() []*cobra.Command {
	cmd := &cobra.Command{
		Use:   "lab",
		Short: "Build a scenario's network of real routers, to measure it or to keep it up",
		Long: `A lab is a scenario's network, made of real routers in private namespaces. It has
no uplink, needs no root where user namespaces are allowed, and leaves nothing behind.`,
		Args: noArguments,
		RunE: showHelp,
	}
	cmd.AddCommand(labRunCommand(), labUpCommand(), labExecCommand(), labStatusCommand(), labDownCommand())
	return []*cobra.Command{demoCommand(), cmd, compareCommand(), benchCommand()}
}

func nameFlag(cmd *cobra.Command) *daemon.Name {
	name := daemon.Name(daemon.DefaultName)
	cmd.Flags().Var(&name, "name", "the lab's `NAME`, to have several at once")
	return &name
}

func labExecCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "exec NODE -- COMMAND...",
		Short: "Run a command in a node of a lab that is up",
		Long: `Run one of this machine's programs in a node, where the other nodes' names resolve.
It gets this shell's input, output, folder, environment and signals, and its exit
status is passed on. What it leaves running ends with the lab.`,
		Example: "  prorata lab exec h1 -- ping -c 3 h2",
	}
	name := nameFlag(cmd)
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
		return usageError("%v (if the flag is your command's, write -- before the command)", err)
	})
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) < 2 || cmd.ArgsLenAtDash() > 1 {
			return usageError("name one node and a command, as in: prorata lab exec h1 -- ping h2")
		}
		status, err := name.Exec(cmd.Context(), args[0], args[1:])
		if err != nil {
			return err
		}
		return statusError(status)
	}
	return cmd
}

func labStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show a lab's nodes, addresses and page, and commands to try",
		Args:  noArguments,
	}
	name, asJSON := nameFlag(cmd), cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		status, err := name.Status(cmd.Context())
		switch {
		case err != nil:
			return err
		case *asJSON:
			return report.WriteJSON(cmd.OutOrStdout(), status)
		}
		return printLab(cmd, status)
	}
	return cmd
}

func printLab(cmd *cobra.Command, status daemon.Status) error {
	text := status.Text(os.Args[0])
	if others := slices.DeleteFunc(daemon.Names(), func(name string) bool { return name == string(status.Name) }); len(others) > 0 {
		text += "\nAlso up: " + strings.Join(others, ", ") + ". Give --name to choose.\n"
	}
	_, err := fmt.Fprint(cmd.OutOrStdout(), text)

	if !status.Load && !namespaces.HasIperf() {
		cmd.PrintErrln("prorata: warning: iperf3 is not on the PATH; install it to try those commands (Debian: sudo apt install iperf3)")
	}
	return err
}

func labDownCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "down",
		Short: "Remove a lab, with all that runs in it",
		Args:  noArguments,
	}
	name := nameFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		err := name.Down(cmd.Context())
		if _, gone := errors.AsType[daemon.NotUpError](err); gone {
			cmd.PrintErrln("prorata: nothing to remove:", err)
			return nil
		}
		return err
	}
	return cmd
}
