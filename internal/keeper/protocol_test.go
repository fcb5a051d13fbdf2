package keeper

import (
	"net"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/lab/labtest"
)

func TestKeeperRefusesAClientWithAnotherRoot(t *testing.T) {
	for root, want := range map[string]string{"/": "", t.TempDir(): "another container"} {
		fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
		labtest.Check(t, err)
		client, server := os.NewFile(uintptr(fds[0]), "client"), os.NewFile(uintptr(fds[1]), "server")
		folder, err := os.Open(root)
		labtest.Check(t, err)
		labtest.Check(t, unix.Sendmsg(fds[0], []byte{0}, unix.UnixRights(int(folder.Fd()), unix.Stdin, unix.Stdout, unix.Stderr), nil, 0))

		conn, err := net.FileConn(server)
		labtest.Check(t, err)
		l, err := newLine(conn.(*net.UnixConn))
		labtest.Check(t, err)
		files, err := l.receiveFiles()
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("with the root %s: %v", root, err)
		}
		closeAll(append(files, client, server, folder))
		_ = conn.Close()
	}
}
