//go:build linux

package afpacket

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/microengine"
)

// A message is struct mmsghdr.
type message struct {
	header unix.Msghdr
	length uint32
}

type sender struct {
	fd       int
	messages [port.BatchSize]message
	vectors  [port.BatchSize]unix.Iovec
}

// Send implements [port.Port].
func (s *sender) Send(batch []*port.Packet) (sent, failed int) {
	batch = batch[:min(len(batch), len(s.messages))]
	for i, p := range batch {
		b := port.WithVirtio(p)
		s.vectors[i].Base = &b[0]
		s.vectors[i].SetLen(len(b))
		s.messages[i].header.Iov = &s.vectors[i]
		s.messages[i].header.SetIovlen(1)
	}

	// The call stops at a frame that fails, and names the error only if that
	// frame was the first.
	n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG,
		uintptr(s.fd), uintptr(unsafe.Pointer(&s.messages[0])), uintptr(len(batch)), 0, 0, 0)
	switch errno {
	case 0:
		return int(n), 0
	case unix.EAGAIN, unix.EINTR:
		return 0, 0
	default:
		return 0, 1
	}
}

// WaitToSend implements [port.Port].
func (s *sender) WaitToSend(w *microengine.Wait) { w.Writable(s.fd) }
