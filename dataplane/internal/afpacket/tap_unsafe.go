//go:build linux

package afpacket

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/microengine"
)

// tapBatch is how many frames a tap reads at once: as many of the largest as fit in
// port.BatchBytes.
const tapBatch = port.BatchBytes / hdr.MaxIPLength

// A tap is the receive queue of an Egress. A frame's length is not known until it is
// read, so frames are read here first, and wait here if there is no buffer for them.
type tap struct {
	fd     int
	bareIP bool

	messages  [tapBatch]message
	vectors   [tapBatch]unix.Iovec
	controls  [tapBatch][8]uint64 // aligned, with room for a time and a mark
	frames    [tapBatch][port.VirtioLen + port.MaxFrame]byte
	next, end int
}

// Receive implements [port.RxQueue].
func (t *tap) Receive(cache *port.Cache, batch []*port.Packet) (n int) {
	var wallToClock time.Duration // the kernel stamps frames with the time of day
	for bytes, empty := 0, false; n < len(batch) && bytes < port.BatchBytes; t.next++ {
		if t.next == t.end {
			if empty || !t.read() {
				break
			}
			empty = t.end < tapBatch
		}
		arrival, mark := t.control(t.next)
		if mark&^0xFFFF != port.TagMark {
			continue // the kernel sent it on the sink itself, as with an MLD report
		}
		p := t.copyOut(cache, t.next)
		if p == nil {
			break
		}
		if n == 0 {
			wallToClock = wallClockOffset()
		}
		p.Meta.Arrival, p.Meta.Tag = arrival+wallToClock, port.Tag(mark)
		batch[n], n, bytes = p, n+1, bytes+p.Len()
	}
	return n
}

func (t *tap) read() bool {
	for i := range t.messages {
		t.vectors[i].Base = &t.frames[i][0]
		t.vectors[i].SetLen(len(t.frames[i]))
		header := &t.messages[i].header
		header.Iov, header.Control = &t.vectors[i], (*byte)(unsafe.Pointer(&t.controls[i]))
		header.SetIovlen(1)
		header.SetControllen(int(unsafe.Sizeof(t.controls[i])))
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(t.fd), uintptr(unsafe.Pointer(&t.messages[0])), tapBatch, 0, 0, 0)
	if errno != 0 {
		return false
	}
	t.next, t.end = 0, int(n)
	return n > 0
}

// control returns the timestamp and the mark in frame i's control messages.
func (t *tap) control(i int) (arrival time.Duration, mark uint32) {
	control := unsafe.Pointer(&t.controls[i])
	for at, end := 0, int(t.messages[i].header.Controllen); at+unix.SizeofCmsghdr <= end; {
		header, data := (*unix.Cmsghdr)(unsafe.Add(control, at)), unsafe.Add(control, at+unix.CmsgLen(0))
		switch header.Type {
		case unix.SCM_TIMESTAMPNS:
			arrival = time.Duration((*unix.Timespec)(data).Nano())
		case unix.SO_MARK:
			mark = *(*uint32)(data)
		}
		at += unix.CmsgSpace(int(header.Len) - unix.CmsgLen(0))
	}
	return arrival, mark
}

// copyOut returns frame i, or nil if there is no buffer for it. A bare IP packet gets an
// Ethernet header, so that the stages need not know.
func (t *tap) copyOut(cache *port.Cache, i int) *port.Packet {
	frame, added := t.frames[i][port.VirtioLen:max(t.messages[i].length, port.VirtioLen+1)], 0
	if t.bareIP {
		added = hdr.EthernetLen
	}
	p := cache.Get(min(added+len(frame), port.MaxFrame))
	if p == nil {
		return nil
	}
	p.Strip(added)
	if copy(p.Bytes(), frame) < len(frame) || t.messages[i].header.Flags&unix.MSG_TRUNC != 0 {
		p.Meta.Frame = port.Oversize
	}
	port.ReadVirtio(t.frames[i][:], p)
	if t.bareIP {
		hdr.Ethernet(p.Prepend(added)).Set(hdr.MAC{}, hdr.MAC{}, hdr.IP(frame).EtherType())
	}
	return p
}

// WaitToReceive implements [port.RxQueue].
func (t *tap) WaitToReceive(w *microengine.Wait) {
	if t.next < t.end {
		port.WaitForBuffer(w)
	} else {
		w.Readable(t.fd)
	}
}
