//go:build linux

package nfqueue

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/microengine"
)

// A receiver is a port's receive queue. Its frames have an Ethernet header with no address
// but the sender's, and then a valid IP packet or the start of one.
type receiver struct {
	socket   *socket
	verdicts Verdicts
}

// A queued is a packet as the kernel announces it.
type queued struct {
	port.Held
	payload hdr.IP
	gso     bool
	owned   bool // by a program's socket
}

// decode reads a message about a packet, and reports false for any other message, such as
// the error for a verdict on a packet that the kernel has dropped meanwhile.
func (q *queued) decode(s *socket) bool {
	m := s.current()
	if m.kind() != messagePacket {
		return false
	}
	*q = queued{Held: port.Held{Ticket: port.Ticket{Socket: int32(s.fd), Queue: m.number()}}}
	var whole uint32
	for kind, value := range m.attributes {
		if len(value) < 4 {
			continue
		}
		switch n := be.Uint32(value); kind {
		case attrPacket:
			q.ID = n
		case attrMark:
			q.Mark = n
		case attrPriority:
			q.Priority = n
		case attrInput:
			q.Interface = int32(n)
		case attrSender: // its length, two bytes of padding, and the address
			if int(n>>16) == len(q.Sender) {
				copy(q.Sender[:], value[4:])
			}
		case attrOriginalLength:
			whole = n
		case attrInfo:
			q.gso = n&infoGSO != 0
		case attrOwner:
			q.owned = true
		case attrPayload:
			q.payload = value
		}
	}
	q.Length = uint16(len(q.payload))
	q.Rest = whole - min(whole, uint32(q.Length))
	return true
}

// readable reports whether the stages can read the packet's headers. A raw socket can send anything.
func (q *queued) readable() bool {
	switch {
	case len(q.payload) == 0:
		return false
	case q.Rest > 0 && q.payload.Is4(): // the copy is longer than any IPv4 header
		return q.payload[0]&0xF >= hdr.IPv4Len/4
	case q.Rest > 0:
		return !q.payload.HasOptions() || len(q.payload) >= longestCopy
	}
	ip, err := hdr.ParseIP(q.payload, q.payload.EtherType())
	return err == nil && len(ip) == len(q.payload)
}

// Receive implements [port.RxQueue]. The kernel does not say when a packet reached the queue,
// nor how long a super-packet's segments are.
func (r *receiver) Receive(cache *port.Cache, batch []*port.Packet) (n int) {
	var now time.Duration
	var q queued
	for s, bytes := r.socket, 0; n < len(batch) && bytes < port.BatchBytes && (n == 0 || !s.drained()) && s.read(); s.next++ {
		if !q.decode(s) {
			continue
		}
		if !q.readable() {
			r.verdicts.add(q.Ticket, verdictAccept, 0)
			continue
		}
		p := cache.Get(hdr.EthernetLen + len(q.payload))
		if p == nil {
			break
		}
		if n == 0 {
			now = microengine.Clock(time.Now())
		}
		hdr.Ethernet(p.Bytes()).Set(hdr.MAC{}, q.Sender, q.payload.EtherType())
		copy(p.Bytes()[hdr.EthernetLen:], q.payload)
		q.TrafficClass = trafficClass(q.payload)
		p.Meta.Arrival = now
		port.Hold(p, q.Held)
		if q.owned { // TCP needs drops to find its rate, and keeps few packets in the machine by itself
			protocol, _, _ := q.payload.Ports()
			p.Meta.Blocks = protocol != unix.IPPROTO_TCP
		}
		if q.gso {
			p.Meta.Offload.GSO = port.GSOTCP6
			if q.payload.Is4() {
				p.Meta.Offload.GSO = port.GSOTCP4
			}
		}
		batch[n], n, bytes = p, n+1, bytes+port.Length(p)
	}
	r.verdicts.Flush()
	return n
}

func trafficClass(ip hdr.IP) uint8 { return ip.DSCP()<<2 | ip.ECN() }

// WaitToReceive implements [port.RxQueue].
func (r *receiver) WaitToReceive(w *microengine.Wait) {
	if r.socket.next < r.socket.end {
		port.WaitForBuffer(w)
	} else {
		w.Readable(r.socket.fd)
	}
}
