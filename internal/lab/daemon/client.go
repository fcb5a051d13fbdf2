//go:build linux

package daemon

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A NotUpError says that no lab has a name.
type NotUpError struct{ Name Name }

func (e NotUpError) Error() string {
	if others := Names(); len(others) > 0 {
		return fmt.Sprintf("no lab named %s is up; give --name and one of %s", e.Name, strings.Join(others, ", "))
	}
	return fmt.Sprintf(`no lab named %s is up; start one with "prorata lab up%s SCENARIO"`, e.Name, e.Name.flag())
}

// ask sends a request, and then the signals until the reply comes. It waits for
// the daemon for a time, or without end if that is zero; a command may take longer.
func (n Name) ask(ctx context.Context, r request, wait time.Duration, signals <-chan os.Signal) (answer reply, err error) {
	conn, err := net.DialUnix("unix", nil, n.address())
	if errors.Is(err, unix.ECONNREFUSED) {
		return answer, NotUpError{n}
	} else if err != nil {
		return answer, fmt.Errorf("lab %s: %w", n, err)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	if wait > 0 {
		_ = conn.SetDeadline(time.Now().Add(wait))
	}

	c, err := newConnection(conn)
	if err != nil {
		return answer, fmt.Errorf("lab %s: %w", n, err)
	}
	if answer, err = n.readReply(ctx, c); err != nil {
		return answer, err
	}
	if err := c.sendFiles(answer.Status.PID); err != nil {
		return answer, fmt.Errorf("lab %s: %w", n, err)
	}
	_ = c.Encode(r) // if the daemon refuses, its reply says why
	if r.Verb == runCommand {
		_ = conn.SetDeadline(time.Time{})
	}

	go func() {
		for {
			select {
			case <-ctx.Done():
				return
			case s := <-signals:
				_ = c.Encode(s.(syscall.Signal))
			}
		}
	}()
	return n.readReply(ctx, c)
}

func (n Name) readReply(ctx context.Context, c *connection) (answer reply, err error) {
	switch err := c.Decode(&answer); {
	case ctx.Err() != nil:
		return answer, fmt.Errorf("lab %s: %w", n, context.Cause(ctx))
	case errors.Is(err, os.ErrDeadlineExceeded):
		return answer, fmt.Errorf(`lab %s does not answer. If it is not still being built, its "prorata lab up" processes may be stopped; continue or kill them`, n)
	case err != nil:
		return answer, NotUpError{n} // it has just gone
	case answer.Error != "":
		return answer, fmt.Errorf("lab %s: %s", n, answer.Error)
	}
	return answer, nil
}

// Status asks the lab for its status.
func (n Name) Status(ctx context.Context) (Status, error) {
	answer, err := n.ask(ctx, request{Verb: getStatus}, stepTimeout, nil)
	return answer.Status, err
}

// Exec runs a command in a node, with this process's files, folder, environment,
// umask and signals. It returns the exit status.
func (n Name) Exec(ctx context.Context, node string, args []string) (int, error) {
	path, err := exec.LookPath(args[0])
	if errors.Is(err, exec.ErrNotFound) {
		return 0, fmt.Errorf("run %q in node %q: it is not on the PATH; a node runs this machine's programs, so install it here", args[0], node)
	} else if err != nil {
		return 0, err
	}
	dir, _ := os.Getwd() // without one, the command starts in the root

	signals := make(chan os.Signal, 4)
	signal.Notify(signals, unix.SIGINT, unix.SIGTERM, unix.SIGHUP, unix.SIGQUIT, unix.SIGUSR1, unix.SIGUSR2, unix.SIGWINCH)
	defer signal.Stop(signals)

	umask := unix.Umask(0) // which cannot be read without being set
	unix.Umask(umask)

	r := request{Verb: runCommand, Node: node, Path: path, Dir: dir, Args: args, Env: os.Environ(), Umask: umask}
	answer, err := n.ask(ctx, r, stepTimeout, signals)
	return answer.ExitStatus, err
}

// Down removes the lab, and waits until its processes are gone.
func (n Name) Down(ctx context.Context) error {
	answer, err := n.ask(ctx, request{Verb: shutDown}, stepTimeout, nil)
	if err != nil {
		return err
	}
	// The first process of a namespace is the last to go. If it cannot be opened,
	// it has gone, or the kernel is too old to say.
	if first, err := unix.PidfdOpen(answer.Status.PID, 0); err == nil {
		defer unix.Close(first)
		for {
			ready, err := unix.Poll([]unix.PollFd{{Fd: int32(first), Events: unix.POLLIN}}, int(stepTimeout.Milliseconds()))
			if ready == 0 {
				return fmt.Errorf("lab %s is slow to go; kill process %d to end it at once", n, answer.Status.PID)
			} else if !errors.Is(err, unix.EINTR) {
				return err
			}
		}
	}
	return nil
}
