// Prorata is a router that makes traffic classes lose packets in a set ratio,
// end to end. Run "prorata help" for its commands.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/internal/yamlfile"
)

// Exit statuses.
const (
	exitFailure = 1 // while running
	exitUsage   = 2 // bad usage, or a bad file
)

// An exitStatus ends the program with nothing more to say.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprint("exit status ", int(s)) }

// A badFile is an input that cannot be read.
type badFile struct{ error }

// A misuse is a command line that parses, but makes no sense.
type misuse string

func (m misuse) Error() string { return string(m) }

func usageError(format string, args ...any) error { return misuse(fmt.Sprintf(format, args...)) }

// checkWritable refuses an output file that cannot be written, before a long run
// is spent on it.
func checkWritable(flag, path string) error {
	if folder, err := os.Stat(filepath.Dir(path)); err != nil || !folder.IsDir() {
		return usageError("%s %q: there is no folder %s; make it first", flag, path, filepath.Dir(path))
	}
	existing, err := os.Stat(path)
	switch {
	case err == nil && existing.IsDir():
		return usageError("%s %q: that is a folder; name a file", flag, path)
	case err == nil && !existing.Mode().IsRegular(): // opening a pipe would disturb its reader
		return nil
	}

	mode := os.O_WRONLY
	if err != nil {
		mode |= os.O_CREATE | os.O_EXCL
	}
	trial, err := os.OpenFile(path, mode, 0o600)
	if errors.Is(err, os.ErrPermission) {
		return usageError("%s %q: permission denied; name a file that you may write", flag, path)
	}
	if err == nil && trial.Close() == nil && mode&os.O_CREATE != 0 {
		return os.Remove(path)
	}
	return nil
}

func warn(cmd *cobra.Command, warnings []*yamlfile.Error) {
	for _, warning := range warnings {
		cmd.PrintErrln("prorata: warning:", warning)
	}
}

func main() { os.Exit(execute(context.Background(), os.Args[1:], os.Stdout, os.Stderr)) }

// untilSignal is for a command that has something to clean up. The others may
// simply be killed.
func untilSignal(ctx context.Context) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(ctx, syscall.SIGINT, syscall.SIGTERM)
}

func execute(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root := &cobra.Command{
		Use:           "prorata",
		Short:         "A router that makes traffic classes lose packets in a set ratio, end to end",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(linuxCommands()...)
	root.AddCommand(checkCommand(), statusCommand(), decodeCommand(), versionCommand(), manualCommand())
	root.AddCommand(simCommand(), modelCommand(), reproduceCommand())
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)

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
