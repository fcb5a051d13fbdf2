//go:build linux

package namespaces

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
)

// sandboxMark is in the environment of a process that Sandbox started.
const sandboxMark = "PRORATA_SANDBOX"

// ErrNoNamespaces says that the user may not make network namespaces, and what
// to do about it.
var ErrNoNamespaces = errors.New(`this user may not make network namespaces. Run it as root, or allow user namespaces:
  Debian:     sudo sysctl kernel.unprivileged_userns_clone=1
  Ubuntu:     sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0
  any Linux:  sudo sysctl user.max_user_namespaces=10000
  Docker:     docker run --privileged`)

// Sandboxed reports whether Sandbox started this process. If so, the error is
// nil unless the process still cannot build a network.
func Sandboxed() (bool, error) {
	if os.Getenv(sandboxMark) == "" {
		return false, nil
	}
	// Some systems give a user namespace, but no rights in it.
	probe, err := newNode("probe")
	if err != nil {
		return true, fmt.Errorf("%w: %w", err, ErrNoNamespaces)
	}
	probe.close()
	return true, nil
}

// Sandbox runs this program again, with the same arguments, in an empty network
// namespace where it may build networks. For an ordinary user that takes a user
// namespace too, which only a new process can enter. It returns the exit status.
func Sandbox(ctx context.Context) (int, error) {
	cmd, err := StartSandbox(ctx, func(*exec.Cmd) {})
	if err != nil {
		return 0, err
	}
	return Wait(cmd), nil
}

// StartSandbox is Sandbox without the wait. The function may change the command
// first, and is called again if a first attempt is refused.
func StartSandbox(ctx context.Context, prepare func(*exec.Cmd)) (*exec.Cmd, error) {
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	for _, attributes := range []*syscall.SysProcAttr{
		{Cloneflags: syscall.CLONE_NEWNET},
		{
			Cloneflags:  syscall.CLONE_NEWNET | syscall.CLONE_NEWUSER,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
		},
	} {
		cmd := exec.CommandContext(ctx, program, os.Args[1:]...)
		cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
		cmd.Env = append(os.Environ(), sandboxMark+"=1")
		cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
		cmd.SysProcAttr = attributes
		cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
		prepare(cmd)
		if err = cmd.Start(); err == nil {
			return cmd, nil
		}
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
	}
	return nil, fmt.Errorf("%w: %w", err, ErrNoNamespaces)
}

// Wait waits for a command that has started, and returns its exit status.
func Wait(cmd *exec.Cmd) int {
	_ = cmd.Wait() // the status says it all
	return ExitStatus(cmd.ProcessState.Sys().(syscall.WaitStatus))
}

// ExitStatus returns how a process ended, as a shell gives it.
func ExitStatus(status syscall.WaitStatus) int {
	if status.Signaled() {
		return 128 + int(status.Signal())
	}
	return status.ExitStatus()
}
