//go:build linux

package daemon

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/lab/labtest"
)

func TestDaemonRefusesAClientWithoutItsNamespace(t *testing.T) {
	for proof, want := range map[string]string{"/proc/self/ns/pid": "", "/": "more rights"} {
		fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
		labtest.Check(t, err)
		client, server := os.NewFile(uintptr(fds[0]), "client"), os.NewFile(uintptr(fds[1]), "server")
		shown, err := os.Open(proof)
		labtest.Check(t, err)
		labtest.Check(t, unix.Sendmsg(fds[0], []byte{0}, unix.UnixRights(int(shown.Fd()), unix.Stdin, unix.Stdout, unix.Stderr), nil, 0))

		conn, err := net.FileConn(server)
		labtest.Check(t, err)
		c, err := newConnection(conn.(*net.UnixConn))
		labtest.Check(t, err)
		files, err := c.receiveFiles()
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("with %s: %v", proof, err)
		}
		closeAll(append(files, client, server, shown))
		_ = conn.Close()
	}
}

func TestClientDoesNotWaitForADaemonThatIsStuckOrGoing(t *testing.T) {
	name := Name(fmt.Sprint("test", os.Getpid()))
	listener, err := name.claim()
	labtest.Check(t, err)
	defer listener.Close()

	_, err = name.ask(t.Context(), request{Verb: shutDown}, 10*time.Millisecond, nil)
	if err == nil || !strings.Contains(err.Error(), "does not answer") {
		t.Errorf("of a stuck daemon: %v", err)
	}

	time.AfterFunc(10*time.Millisecond, func() { _ = listener.Close() })
	if err := name.Down(t.Context()); !errors.Is(err, NotUpError{name}) {
		t.Errorf("of a daemon that goes: %v", err)
	}
}
