//go:build linux

package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/linux"
)

var errInterrupted = os.ErrDeadlineExceeded

// notifications is a netlink subscription to the kernel's changes. It survives an overflow
// of its socket, which the netlink library's subscriptions do not.
type notifications struct {
	file   *os.File
	conn   syscall.RawConn
	buffer []byte
}

// subscribe joins groups of a netlink protocol. The filter may be nil.
func subscribe(protocol int, filter []unix.SockFilter, groups ...int) (*notifications, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
	if err != nil {
		return nil, fmt.Errorf("open netlink: %w", err)
	}
	r := &notifications{file: os.NewFile(uintptr(fd), "netlink"), buffer: make([]byte, 64<<10)}

	linux.SetReceiveBuffer(fd, 1<<20) // room for a few thousand notifications
	if filter != nil {
		err = unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
	}
	address := &unix.SockaddrNetlink{Family: unix.AF_NETLINK}
	for _, group := range groups {
		address.Groups |= 1 << (group - 1)
	}
	if err = errors.Join(err, unix.Bind(fd, address)); err == nil {
		r.conn, err = r.file.SyscallConn()
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("subscribe to netlink: %w", err), r.close())
	}
	return r, nil
}

// ownTablesOnly returns a socket filter that discards notifications of routes outside the
// main and local tables. They then wake nobody, and cannot overflow the socket.
func ownTablesOnly() []unix.SockFilter {
	const kind, table, jumpIfEqual = 4, unix.SizeofNlMsghdr + 4, unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
	asLoaded := func(kind uint16) uint32 {
		return uint32(binary.BigEndian.Uint16(binary.NativeEndian.AppendUint16(nil, kind)))
	}
	return []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: kind},
		{Code: jumpIfEqual, K: asLoaded(unix.RTM_NEWROUTE), Jt: 1},
		{Code: jumpIfEqual, K: asLoaded(unix.RTM_DELROUTE), Jf: 3},
		{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: table},
		{Code: unix.BPF_JMP | unix.BPF_JGE | unix.BPF_K, K: unix.RT_TABLE_MAIN, Jt: 1}, // local is the one after it
		{Code: unix.BPF_RET | unix.BPF_K},
		{Code: unix.BPF_RET | unix.BPF_K, K: ^uint32(0)},
	}
}

// read waits for notifications, and calls handle for each. lost reports whether the kernel
// had to discard any.
func (r *notifications) read(handle func(header unix.NlMsghdr, data []byte)) (lost bool, err error) {
	const longest = 20 * time.Millisecond // so that the table is updated during a long burst of changes

	var readErr error
	waitErr := r.conn.Read(func(fd uintptr) (done bool) {
		for began := time.Now(); !done || time.Since(began) < longest; done = true {
			n, err := unix.Read(int(fd), r.buffer)
			switch {
			case errors.Is(err, unix.EAGAIN):
				return done
			case errors.Is(err, unix.ENOBUFS):
				lost = true
			case err != nil:
				readErr = err
				return true
			default:
				messages, err := syscall.ParseNetlinkMessage(r.buffer[:n])
				lost = lost || err != nil
				for _, m := range messages {
					handle(unix.NlMsghdr(m.Header), m.Data)
				}
			}
		}
		return true
	})
	return lost, errors.Join(waitErr, readErr)
}

// discard empties the socket, before the tables are read whole.
func (r *notifications) discard() {
	const most = 100_000
	_ = r.conn.Control(func(fd uintptr) {
		for range most {
			if _, err := unix.Read(int(fd), r.buffer); err != nil && !errors.Is(err, unix.ENOBUFS) {
				return
			}
		}
	})
}

// interrupt makes read return errInterrupted, now and from now on.
func (r *notifications) interrupt() { _ = r.file.SetReadDeadline(time.Unix(0, 1)) }

func (r *notifications) close() error { return r.file.Close() }
