//go:build linux

package daemon

import (
	"errors"
	"fmt"
	"os/exec"
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// A starter is a thread that starts one node's commands. They inherit its mounts,
// in which /sys is the node's: in the machine's, eth0 is the machine's eth0.
//
// The thread never ends. It may have started a router before it came here, and
// that would be killed with it.
type starter chan<- start

type start struct {
	cmd   *exec.Cmd
	umask int
	done  chan error
}

func newStarter(node *namespaces.Node) starter {
	starts := make(chan start)
	go func() {
		runtime.LockOSThread()
		err := node.Do(mountOwnSys)
		for s := range starts {
			if err != nil {
				s.done <- err
				continue
			}
			unix.Umask(s.umask) // the thread's own, by now
			s.done <- node.Start(s.cmd)
		}
	}()
	return starts
}

func (s starter) start(cmd *exec.Cmd, umask int) error {
	done := make(chan error)
	s <- start{cmd, umask, done}
	return <-done
}

// mountOwnSys gives this thread the /sys of the network that it is in.
func mountOwnSys() error {
	if err := unix.Unshare(unix.CLONE_NEWNS | unix.CLONE_FS); err != nil {
		return fmt.Errorf("give the node its own mounts: %w", err)
	}

	// In a user namespace it may be no more writable than the machine's.
	const flags = unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC
	err := unix.Mount("sysfs", "/sys", "sysfs", flags, "")
	if errors.Is(err, unix.EPERM) {
		err = unix.Mount("sysfs", "/sys", "sysfs", flags|unix.MS_RDONLY, "")
	}
	if errors.Is(err, unix.EPERM) { // or parts of that are masked, and then none is allowed
		err = unix.Mount("tmpfs", "/sys", "tmpfs", flags|unix.MS_RDONLY, "")
	}
	if err != nil && !errors.Is(err, unix.ENOENT) {
		return fmt.Errorf("mount the node's /sys: %w", err)
	}
	return nil
}
