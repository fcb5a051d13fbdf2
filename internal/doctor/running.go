//go:build linux

package doctor

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/linux"
)

// patience is how long a running router has to answer.
const patience = 3 * time.Second

// checkRunning asks each router in the calling thread's network namespace whether it is alive.
func checkRunning() []Finding {
	const check = "running router"

	sockets := words("/proc/thread-self/net/unix")
	slices.Sort(sockets)
	var f findings
	for _, name := range slices.Compact(sockets) { // a connection has its listener's name
		if !strings.HasPrefix(name, linux.ProbePrefix) {
			continue
		}
		switch pid, err := probeRouter(name); {
		case errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, unix.EAGAIN):
			f.add(check, Problem, fmt.Sprintf("frozen: it has not answered in %v, so it shapes and forwards nothing", patience),
				"restart it; or if it was stopped by a signal: kill -CONT "+pid)
		case !errors.Is(err, unix.ECONNREFUSED): // else it has just ended
			f.pass(check, "it answers")
		}
	}
	return f.list
}

// probeRouter waits for a router to close a connection. pid is a placeholder if it is unknown,
// as that of a process in another PID namespace is.
func probeRouter(socket string) (pid string, err error) {
	pid = "PID"
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: socket})
	if err != nil {
		return pid, err
	}
	defer conn.Close()

	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			if peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil && peer.Pid > 0 {
				pid = fmt.Sprint(peer.Pid)
			}
		})
	}
	_ = conn.SetReadDeadline(time.Now().Add(patience))
	_, err = conn.Read(make([]byte, 1))
	return pid, err
}
