//go:build linux

package tun

import (
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/microengine"
)

// transfer is the port's packet path.
type transfer struct {
	fd   int
	gone atomic.Bool // the device has been deleted

	// A packet's length is not known until it is read, so it is read here
	// first, and waits here if there is no buffer for it.
	scratch [port.VirtioLen + port.MaxFrame - hdr.EthernetLen]byte
	waiting []byte
}

func (t *transfer) call(trap uintptr, b []byte) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall(trap, uintptr(t.fd), uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)))
	if errno == unix.EBADFD {
		t.gone.Store(true)
	}
	return int(n), errno
}

// RxQueue implements [port.Port]. The device has a single queue.
func (t *transfer) RxQueue(receiver int) port.RxQueue {
	if receiver > 0 {
		return port.Absent{}
	}
	return t
}

// Receive implements [port.RxQueue].
func (t *transfer) Receive(cache *port.Cache, batch []*port.Packet) int {
	bytes := 0
	for n := range batch {
		if t.waiting == nil {
			length, errno := t.call(unix.SYS_READ, t.scratch[:])
			if errno != 0 || length <= port.VirtioLen {
				return n
			}
			t.waiting = t.scratch[:min(length, len(t.scratch))]
		}
		ip := hdr.IP(t.waiting[port.VirtioLen:])
		p := cache.Get(hdr.EthernetLen + len(ip))
		if p == nil {
			return n
		}

		p.Strip(hdr.EthernetLen)
		copy(p.Bytes(), ip)
		port.ReadVirtio(t.waiting, p)
		hdr.Ethernet(p.Prepend(hdr.EthernetLen)).Set(hdr.MAC{}, hdr.MAC{}, ip.EtherType())
		p.Meta.Arrival = microengine.Clock(time.Now())
		batch[n], t.waiting = p, nil
		if bytes += p.Len(); bytes >= port.BatchBytes {
			return n + 1
		}
	}
	return len(batch)
}

// Send implements [port.Port].
func (t *transfer) Send(batch []*port.Packet) (sent, failed int) {
	for i, p := range batch {
		// The virtio header takes the Ethernet header's place for the call.
		ethernet := [hdr.EthernetLen]byte(p.Bytes())
		p.Strip(hdr.EthernetLen)
		_, errno := t.call(unix.SYS_WRITE, port.WithVirtio(p))
		copy(p.Prepend(hdr.EthernetLen), ethernet[:])

		if errno == unix.EAGAIN {
			return i, 0
		} else if errno != 0 {
			return i, 1
		}
	}
	return len(batch), 0
}

// WaitToReceive implements [port.RxQueue].
func (t *transfer) WaitToReceive(w *microengine.Wait) {
	switch {
	case t.waiting != nil:
		port.WaitForBuffer(w)
	case !t.gone.Load(): // a deleted device would report an error for ever
		w.Readable(t.fd)
	}
}

// WaitToSend implements [port.Port].
func (t *transfer) WaitToSend(w *microengine.Wait) { w.Writable(t.fd) }
