//go:build linux

package capture

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane"
)

// ioTimeout is how long either side waits for the other.
const ioTimeout = 10 * time.Second

// On the socket the client sends a filter, and the router then sends messages
// until the client stops writing. Both are in gob.
type message struct {
	Frames []dataplane.Captured

	// In the last message.
	Done   bool
	Missed uint64
	Error  string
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
		return nil, fmt.Errorf("open the capture socket: %w (set capture.socket to another name, or to off)", err)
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

// Serve lets the router's owner, and root, capture until the context ends.
func Serve(ctx context.Context, listener *net.UnixListener, router *dataplane.Router) {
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

			encoder, last := gob.NewEncoder(conn), message{Done: true}
			missed, err := stream(ctx, conn, encoder, router)
			if last.Missed = missed; err != nil {
				last.Error = err.Error()
			}
			_ = encoder.Encode(last)
		})
	}
}

func stream(ctx context.Context, conn *net.UnixConn, encoder *gob.Encoder, router *dataplane.Router) (missed uint64, err error) {
	if uid, err := peerUser(conn); err != nil || uid != os.Geteuid() && uid != 0 {
		return 0, errors.New("permission denied (only the router's owner may capture)")
	}
	var filter dataplane.CaptureFilter
	_ = conn.SetReadDeadline(time.Now().Add(ioTimeout))
	if err := gob.NewDecoder(conn).Decode(&filter); err != nil {
		return 0, err
	}
	_ = conn.SetReadDeadline(time.Time{})

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		_, _ = io.Copy(io.Discard, conn)
		cancel()
	}()

	begun := false
	return router.Capture(ctx, filter, func(frames []dataplane.Captured) error {
		if len(frames) == 0 && begun {
			return nil
		}
		begun = true // the first message says so, even if it is empty
		return encoder.Encode(message{Frames: frames})
	})
}

// Receive captures from the router behind a socket, until the context ends or the
// router stops. It calls handle at once when the capture has begun, and then for
// each batch. It returns how many frames were missed.
func Receive(ctx context.Context, name string, filter dataplane.CaptureFilter, handle func([]dataplane.Captured) error) (missed uint64, err error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: name})
	if err != nil {
		return 0, fmt.Errorf(`%w (run this as the router's owner in its namespace, as with "ip netns exec", or give --socket)`, err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() {
		_ = conn.CloseWrite()
		_ = conn.SetReadDeadline(time.Now().Add(ioTimeout))
	})()

	_ = gob.NewEncoder(conn).Encode(filter) // if the router refuses, its answer says why
	for decoder := gob.NewDecoder(conn); ; {
		var m message
		switch err := decoder.Decode(&m); {
		case err != nil:
			return 0, fmt.Errorf("lost the router: %w", err)
		case m.Error != "":
			return m.Missed, errors.New(m.Error)
		case m.Done:
			return m.Missed, nil
		}
		if err := handle(m.Frames); err != nil {
			return 0, err
		}
	}
}
