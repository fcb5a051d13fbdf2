//go:build linux

// Package control is the Unix socket by which root and a router's own user capture
// its frames and change its rates.
//
// All on the socket is in gob. The client opens with a [dataplane.CaptureFilter], and the router
// sends messages of frames until the client stops writing. Or it opens with a request for changes,
// and the router answers that, and each [Change] after it, with one message. The clients of
// earlier releases know only the first form, so a field may be added here but never renamed.
package control

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/stats"
)

// ioTimeout is how long either side waits for the other.
const ioTimeout = 10 * time.Second

// A Router is what the socket needs of a [dataplane.Router].
type Router interface {
	Capture(ctx context.Context, filter dataplane.CaptureFilter, handle func([]dataplane.Captured) error) (missed uint64, err error)
	SetRate(port string, rate aqm.Rate) error
	Stats() stats.Snapshot
}

// An opening is a client's first message, of either form.
type opening struct {
	Port        string
	DroppedOnly bool

	Changes bool
}

// A message is what the router sends.
type message struct {
	Frames []dataplane.Captured

	Done    bool // the router now closes the connection
	Missed  uint64
	Error   string
	Invalid bool // the error is a fault of the change
}

// Listen opens a Unix socket for Serve. A name that starts with @ belongs to the
// network namespace, and leaves no file. Any other is a file for its owner alone.
func Listen(name string) (*net.UnixListener, error) {
	address := &net.UnixAddr{Net: "unix", Name: name}
	if info, err := os.Lstat(name); err == nil && info.Mode().Type() == fs.ModeSocket {
		if conn, err := net.DialUnix("unix", nil, address); err == nil {
			_ = conn.Close()
		} else if errors.Is(err, unix.ECONNREFUSED) {
			_ = os.Remove(name) // left by a crash
		}
	}

	listener, err := net.ListenUnix("unix", address)
	if err == nil && !strings.HasPrefix(name, "@") {
		if err = os.Chmod(name, 0o600); err != nil {
			_ = listener.Close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("open the control socket: %w (set capture.socket to another name, or to off)", err)
	}
	return listener, nil
}

// peerUser returns the user at the other end, as the kernel reports it.
func peerUser(conn *net.UnixConn) (uid int, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var credentials *unix.Ucred
	if errControl := raw.Control(func(fd uintptr) {
		credentials, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
	}); errControl != nil || err != nil {
		return 0, errors.Join(errControl, err)
	}
	return int(credentials.Uid), nil
}

// Serve answers root and the router's own user until the context ends. No client waits for another.
func Serve(ctx context.Context, listener *net.UnixListener, router Router) {
	var clients sync.WaitGroup
	defer clients.Wait()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()

	for {
		conn, err := listener.AcceptUnix()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			time.Sleep(100 * time.Millisecond) // out of descriptors, perhaps
			continue
		}
		clients.Go(func() {
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { time.AfterFunc(time.Second, func() { _ = conn.Close() }) })()

			c, last := newConnection(conn), message{Done: true}
			missed, err := c.serve(ctx, router)
			if last.Missed = missed; err != nil {
				last.Error = err.Error()
			}
			_ = c.Encode(last)
		})
	}
}

// A connection is either end of the socket.
type connection struct {
	*net.UnixConn
	*gob.Encoder
	*gob.Decoder
}

func newConnection(conn *net.UnixConn) *connection {
	return &connection{conn, gob.NewEncoder(conn), gob.NewDecoder(conn)}
}

func (c *connection) serve(ctx context.Context, router Router) (missed uint64, err error) {
	if uid, err := peerUser(c.UnixConn); err != nil || uid != os.Geteuid() && uid != 0 {
		return 0, errors.New("permission denied (only the router's owner may capture or set a rate; run this as that user, or as root)")
	}
	var first opening
	_ = c.SetReadDeadline(time.Now().Add(ioTimeout))
	if err := c.Decode(&first); err != nil {
		return 0, err
	}
	_ = c.SetReadDeadline(time.Time{})

	if first.Changes {
		c.serveChanges(ctx, router)
		return 0, nil
	}
	return c.serveCapture(ctx, router, dataplane.CaptureFilter{Port: first.Port, DroppedOnly: first.DroppedOnly})
}

func dial(name string) (*connection, error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: name})
	switch {
	case errors.Is(err, unix.ECONNREFUSED), errors.Is(err, unix.ENOENT):
		return nil, fmt.Errorf(`no router is running at %s (start one, run this in its namespace, as with "ip netns exec", or give its capture.socket as --socket)`, name)
	case err != nil:
		return nil, fmt.Errorf("%w (run this as the router's owner, or as root)", err)
	}
	return newConnection(conn), nil
}
