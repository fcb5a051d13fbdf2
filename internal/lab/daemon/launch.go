//go:build linux

package daemon

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/monitor/status"
	"github.com/prorata-router/prorata/internal/monitor/web"
)

// DefaultListen is where a lab serves its metrics and its page, if that is free.
const DefaultListen = status.LabAddress

// A Launch is a lab that is about to come up. Its processes are this program
// again, with the same arguments; see [CurrentStage].
type Launch struct {
	Name     Name
	Scenario []byte // becomes the daemon's standard input
	Listen   string // if empty, DefaultListen or else any free port

	// Foreground ties the lab to this process and to the context.
	Foreground bool
}

// Start returns when the lab is ready. The function then waits for its end, and
// returns its exit status.
func (l Launch) Start(ctx context.Context) (_ Status, wait func() int, err error) {
	sockets, err := l.open(ctx)
	if err != nil {
		return Status{}, nil, err
	}
	log, err := namespaces.MemoryFile()
	if err != nil {
		closeAll(sockets)
		return Status{}, nil, err
	}
	defer log.Close()

	// A lab that outlives its caller must not hold that one's pipes and locks.
	_ = unix.CloseRange(firstSocket, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC)

	lifetime := ctx
	if !l.Foreground {
		lifetime = context.WithoutCancel(ctx)
	}
	first, err := namespaces.StartSandbox(lifetime, func(cmd *exec.Cmd) {
		cmd.Stdin, cmd.Stdout, cmd.ExtraFiles, cmd.Dir = bytes.NewReader(l.Scenario), nil, sockets, "/"
		cmd.Env = append(cmd.Env, stageVariable+"="+string(Init))
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWNS | syscall.CLONE_NEWPID
		cmd.SysProcAttr.Setsid = true
		if cmd.SysProcAttr.UidMappings != nil {
			keepUserID(cmd.SysProcAttr)
		}
		if !l.Foreground {
			cmd.Stderr, cmd.SysProcAttr.Pdeathsig = log, 0
		}
	})
	closeAll(sockets) // so that they close if the daemon fails
	if err != nil {
		return Status{}, nil, err
	}

	answer, err := l.Name.ask(ctx, request{Verb: getStatus}, 0, nil) // a large lab takes long
	if err != nil {
		if _, ended := errors.AsType[NotUpError](err); !ended {
			_ = first.Process.Kill()
			namespaces.Wait(first)
			return Status{}, nil, err
		}
		namespaces.Wait(first)
		said, _ := io.ReadAll(io.NewSectionReader(log, 0, 1<<20))
		why := cmp.Or(strings.TrimSpace(strings.TrimPrefix(string(said), "prorata: ")), "see above")
		return Status{}, nil, fmt.Errorf("lab %s did not come up: %s", l.Name, why)
	}
	return answer.Status, func() int { return namespaces.Wait(first) }, nil
}

// keepUserID keeps an ordinary user from becoming root in the user namespace,
// and gives them root's rights over its networks instead. As root, tcpdump and
// its like insist on changing to another user, and there is none.
func keepUserID(attributes *syscall.SysProcAttr) {
	// All other users have this id in the namespace. The owner must not, or the
	// daemon would take them for the owner.
	overflowID := 65534
	if text, err := os.ReadFile("/proc/sys/kernel/overflowuid"); err == nil {
		_, _ = fmt.Sscan(string(text), &overflowID)
	}
	user := os.Geteuid()
	if user == overflowID {
		user--
	}
	attributes.UidMappings[0].ContainerID, attributes.GidMappings[0].ContainerID = user, os.Getegid()
	attributes.AmbientCaps = []uintptr{unix.CAP_SYS_ADMIN, unix.CAP_NET_ADMIN, unix.CAP_NET_RAW, unix.CAP_NET_BIND_SERVICE}
}

// open returns the sockets of the name and of the page. They are opened here, in
// the caller's network, to which the lab has no other way.
func (l Launch) open(ctx context.Context) ([]*os.File, error) {
	control, err := l.Name.claim()
	if err != nil {
		return nil, err
	}
	defer control.Close()

	page, err := web.Listen(ctx, cmp.Or(l.Listen, DefaultListen))
	if l.Listen == "" && errors.Is(err, unix.EADDRINUSE) {
		page, err = web.Listen(ctx, "127.0.0.1:0")
	}
	if err != nil {
		return nil, fmt.Errorf("serve the lab's page: %w; give --listen a free address, or 127.0.0.1:0 for any free port", errors.Unwrap(err))
	}
	defer page.Close()

	controlFile, errControl := control.File()
	pageFile, errPage := page.(*net.TCPListener).File()
	files := []*os.File{controlFile, pageFile}
	if err := errors.Join(errControl, errPage); err != nil {
		closeAll(files)
		return nil, err
	}
	return files, nil
}
