//go:build linux

package e2e

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// A shell runs commands on a machine of its own: a network namespace, in which
// every port and every lab's name is free.
type shell struct {
	t      *testing.T
	node   *namespaces.Node
	prefix []string
}

func newShell(t *testing.T) *shell {
	t.Helper()
	needs(t)
	network := new(namespaces.Network)
	t.Cleanup(network.Close)
	node, err := network.Add("machine")
	check(t, err)
	return &shell{t: t, node: node}
}

// asNobody returns a shell on the same machine, without root if that can be shed.
func (s *shell) asNobody() *shell {
	return &shell{t: s.t, node: s.node, prefix: strings.Fields(asNobody(s.t))}
}

// A shellJob is a command in a process group of its own.
type shellJob struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdout, stderr bytes.Buffer
}

func (s *shell) start(input string, args ...string) *shellJob {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute) // it may be part of a clean-up
	s.t.Cleanup(cancel)

	args = slices.Concat(s.prefix, args)
	j := &shellJob{t: s.t, cmd: exec.CommandContext(ctx, args[0], args[1:]...)}
	j.cmd.Stdin, j.cmd.Stdout, j.cmd.Stderr = strings.NewReader(input), &j.stdout, &j.stderr
	j.cmd.Env, j.cmd.Dir = []string{"PATH=" + os.Getenv("PATH"), "LC_ALL=C", testMark(s.t)}, "/usr"
	check(s.t, s.node.Start(j.cmd))
	return j
}

func (j *shellJob) mustEnd(status int) (stdout, stderr string) {
	j.t.Helper()
	if got := namespaces.Wait(j.cmd); got != status {
		j.t.Fatalf("%q: exit status %d, want %d\n%s%s", j.cmd.Args, got, status, &j.stdout, &j.stderr)
	}
	return j.stdout.String(), j.stderr.String()
}

// lab runs a subcommand of "prorata lab", and returns all that it printed.
func (s *shell) lab(status int, args ...string) string {
	s.t.Helper()
	stdout, stderr := s.start("", append([]string{program, "lab"}, args...)...).mustEnd(status)
	return stdout + stderr
}

// processesWith returns how many command lines start with a text, among the
// processes that come from the test's shells.
func processesWith(t *testing.T, start string) (n int) {
	t.Helper()
	paths, err := filepath.Glob("/proc/[0-9]*/cmdline")
	check(t, err)
	for _, path := range paths {
		line, _ := os.ReadFile(path)
		environment, _ := os.ReadFile(filepath.Join(filepath.Dir(path), "environ"))
		if bytes.HasPrefix(line, []byte(start)) && bytes.Contains(environment, []byte(testMark(t)+"\x00")) {
			n++
		}
	}
	return n
}

// testMark is in the environment of all that a test's shells start.
func testMark(t *testing.T) string { return fmt.Sprintf("PRORATA_TEST=%d/%s", os.Getpid(), t.Name()) }
