//go:build linux

package afpacket

import (
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/microengine"
)

// A slotHeader starts each slot of the ring. The virtio header and the frame
// follow it.
type slotHeader struct {
	unix.Tpacket2Hdr
	link unix.RawSockaddrLinklayer
}

// vlanID is the bits of a tag that name a VLAN. With none set, the tag gives only
// a priority, and Linux routes the frame as untagged.
const vlanID = 0x0FFF

type receiver struct {
	fd       int
	ring     []byte
	next     int  // offset of the slot to read
	noBuffer bool // a frame is waiting for a buffer
}

// Receive implements [port.RxQueue].
func (r *receiver) Receive(cache *port.Cache, batch []*port.Packet) int {
	var wallToClock time.Duration // the kernel stamps frames with the time of day
	r.noBuffer = false

	bytes := 0
	for n := range batch {
		slot := r.ring[r.next:][:frameSize]
		header := (*slotHeader)(unsafe.Pointer(&slot[0]))
		status := atomic.LoadUint32(&header.Status)
		if status&unix.TP_STATUS_USER == 0 {
			return n
		}
		p := r.copyOut(cache, slot, header, status)
		if p == nil {
			r.noBuffer = true
			return n
		}

		if n == 0 {
			wallToClock = wallClockOffset()
		}
		p.Meta.Arrival = time.Duration(header.Sec)*time.Second + time.Duration(header.Nsec) + wallToClock
		batch[n] = p

		atomic.StoreUint32(&header.Status, unix.TP_STATUS_KERNEL)
		if r.next += frameSize; r.next == len(r.ring) {
			r.next = 0
		}
		if bytes += p.Len(); bytes >= port.BatchBytes {
			return n + 1
		}
	}
	return len(batch)
}

// wallClockOffset returns what to add to a time of day to get a time on the stages' clock.
func wallClockOffset() time.Duration {
	now := time.Now()
	return microengine.Clock(now) - time.Duration(now.UnixNano())
}

// copyOut returns the frame in a slot, or nil if there is no buffer for it.
func (r *receiver) copyOut(cache *port.Cache, slot []byte, header *slotHeader, status uint32) *port.Packet {
	queued := status&unix.TP_STATUS_COPY != 0
	length := int(header.Snaplen)
	if queued && header.Len <= port.MaxFrame {
		length = int(header.Len)
	}
	p := cache.Get(length)
	if p == nil {
		return nil
	}

	whole := length == int(header.Len)
	if queued {
		whole = r.readQueued(p) && whole
	} else {
		copy(p.Bytes(), slot[header.Mac:])
	}
	port.ReadVirtio(slot[header.Mac-port.VirtioLen:], p)

	switch {
	case status&unix.TP_STATUS_VLAN_VALID != 0 && header.Vlan_tci&vlanID != 0:
		p.Meta.Frame = port.Tagged
	case header.link.Pkttype != unix.PACKET_HOST:
		p.Meta.Frame = port.Foreign
	case header.Len > port.MaxFrame:
		p.Meta.Frame = port.Oversize
	case !whole:
		p.Meta.Frame = port.Truncated
	}
	if size := uint32(p.Meta.Offload.SegmentSize); !whole && size != 0 {
		// A truncated super-packet cannot be parsed, so estimate its segments from its
		// length.
		const usualHeaders = 96
		p.Meta.ExtraSegments = uint16((max(header.Len, usualHeaders) - usualHeaders) / size)
	}
	return p
}

// readQueued takes a frame that was too long for its slot off the socket.
func (r *receiver) readQueued(p *port.Packet) bool {
	b := p.Prepend(port.VirtioLen)
	p.Strip(port.VirtioLen)

	// If the link has been down, the first read returns that error instead of the frame.
	for range 2 {
		n, _, errno := unix.RawSyscall(unix.SYS_READ, uintptr(r.fd), uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)))
		if errno == 0 {
			return int(n) == len(b)
		}
	}
	return false
}

// WaitToReceive implements [port.RxQueue].
func (r *receiver) WaitToReceive(w *microengine.Wait) {
	if r.noBuffer {
		port.WaitForBuffer(w)
	} else {
		w.Readable(r.fd)
	}
}
