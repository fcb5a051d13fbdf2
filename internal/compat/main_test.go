//go:build linux

package compat

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prorata-router/prorata/internal/lab/labtest"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

const (
	repository      = "../.."
	programVariable = "PRORATA_TEST_PROGRAM"
)

var (
	program = os.Getenv(programVariable)
	check   = labtest.Check
)

func TestMain(m *testing.M) {
	// Most of the tests wait for a router or a lab, so more of them run at once than there are cores.
	_ = flag.Set("test.parallel", "6") // the flag exists, and the command line overrides it
	flag.Parse()
	status, err := runTests(m)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		status = 1
	}
	os.Exit(status)
}

// runTests prepares what the tests need before they go into their sandbox, which
// has no network to fetch modules by.
func runTests(m *testing.M) (int, error) {
	if inside, _ := namespaces.Sandboxed(); !inside && *recording != "" {
		if err := startRecording(); err != nil {
			return 0, err
		}
	}
	if program != "" {
		return labtest.Main(m), nil
	}

	dir, err := os.MkdirTemp("", "prorata")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(dir)

	// Without the stamp of version control, a checkout and an archive print the same keys.
	program = filepath.Join(dir, "prorata")
	if output, err := goTool("build", "-buildvcs=false", "-o", program, repository+"/cmd/prorata").CombinedOutput(); err != nil {
		return 0, fmt.Errorf("build the program: %w\n%s", err, output)
	}
	if err := os.Setenv(programVariable, program); err != nil {
		return 0, err
	}
	return labtest.Main(m), nil
}

func goTool(args ...string) *exec.Cmd {
	cmd := exec.Command("go", args...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	return cmd
}

// command returns a command that is killed after a minute. The test's own context
// would not do, since it ends before the clean-up.
func command(t *testing.T, name string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), time.Minute)
	t.Cleanup(cancel)
	return exec.CommandContext(ctx, name, args...)
}

func prorata(t *testing.T, args ...string) *exec.Cmd { return command(t, program, args...) }

// run returns what a command of the program prints. The command must succeed.
func run(t *testing.T, args ...string) string {
	t.Helper()
	text, err := tryOutput(prorata(t, args...))
	check(t, err)
	return text
}

// runIn is run for any program, in a network namespace.
func runIn(t *testing.T, node *namespaces.Node, words ...string) (text string) {
	t.Helper()
	check(t, node.Do(func() (err error) {
		text, err = tryOutput(command(t, words[0], words[1:]...))
		return err
	}))
	return text
}

// tryOutput returns a command's standard output, even if it fails. The error
// then includes its standard error.
func tryOutput(cmd *exec.Cmd) (string, error) {
	text, err := cmd.Output()
	if failure, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("%s %s: %w\n%s", filepath.Base(cmd.Path), strings.Join(cmd.Args[1:], " "), err, bytes.TrimSpace(failure.Stderr))
	}
	return string(text), err
}
