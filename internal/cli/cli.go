// Package cli is the command line: each command with its flags, and what it prints.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

// Exit statuses.
const (
	exitFailure = 1 // while running
	exitUsage   = 2 // bad usage, or a bad file
)

// An exitStatus ends the program with nothing more to say.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprint("exit status ", int(s)) }

// A badFile is an input that cannot be read or used.
type badFile struct{ error }

// Main runs the command that the program's arguments name, and exits. A version that is
// not empty replaces the one that the Go tool has recorded.
func Main(linkedVersion string) {
	version = linkedVersion
	os.Exit(execute(context.Background(), os.Args[1:], os.Stdout, os.Stderr))
}

// untilSignal is for a command that has something to clean up. The others may
// simply be killed. After one signal, others do nothing until the program ends:
// timeout(1) sends two, and a sandbox gets the terminal's and then its parent's.
func untilSignal(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, release := signal.NotifyContext(ctx, syscall.SIGINT, syscall.SIGTERM)
	return ctx, func() {
		if ctx.Err() == nil {
			release()
		}
	}
}

func rootCommand(stdout, stderr io.Writer) *cobra.Command {
	root := &cobra.Command{
		Use:           "prorata",
		Short:         "A router that makes traffic classes lose packets in a set ratio, end to end",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	addVersionFlag(root)
	root.SetOut(stdout)
	root.SetErr(stderr)

	root.AddCommand(routerCommands()...)
	root.AddCommand(checkCommand(), statusCommand(), versionCommand(), manualCommand())
	root.AddCommand(fullBuildCommands()...)
	addBuiltIns(root)
	return root
}

// execute runs a command line, and returns its exit status.
func execute(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root := rootCommand(stdout, stderr)
	root.SetArgs(args)

	// Cobra's errors have no type, but all come before a command runs.
	understood := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := cmp.Or(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		understood = err == nil
		return err
	}

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if status, ok := errors.AsType[exitStatus](err); ok {
		return int(status)
	}
	fmt.Fprintln(stderr, "prorata:", err)
	if _, misused := errors.AsType[misuse](err); misused || !understood {
		fmt.Fprintf(stderr, "Run %q for usage.\n", cmd.CommandPath()+" --help")
		return exitUsage
	}
	_, badYAML := errors.AsType[*yamlfile.Error](err)
	if _, bad := errors.AsType[badFile](err); bad || badYAML {
		return exitUsage
	}
	return exitFailure
}
