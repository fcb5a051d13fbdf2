//go:build linux

package dataplane

import (
	"errors"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// receiver is the receive stage. What it passes on is a valid IP packet as the
// host sent it, with its virtual count in the notes.
type receiver struct {
	ledger
	carriers *carriers
	inboxes  []inbox
	active   []*inbox // those with frames, during a step
	out      *port.Ring

	foreign []Carrier // by port, the latest that was not its own
	closed  bool      // it takes no more from the ports
}

// An inbox holds one port's latest batch.
type inbox struct {
	port.RxQueue
	index     uint8
	batch     [port.BatchSize]*port.Packet
	next, end int
}

func newReceiver(l ledger, ports []port.Port, carriers *carriers, out *port.Ring) *receiver {
	r := &receiver{
		ledger:   l,
		carriers: carriers,
		inboxes:  make([]inbox, len(ports)),
		active:   make([]*inbox, 0, len(ports)),
		out:      out,
		foreign:  make([]Carrier, len(ports)),
	}
	for i, p := range ports {
		r.inboxes[i].RxQueue, r.inboxes[i].index = p.RxQueue(l.station), uint8(i)
	}
	return r
}

// Step merges the ports' frames by time of arrival. After a late wake-up the
// queues then see the traffic as it came, and not one port's backlog after
// another's.
func (r *receiver) Step(now time.Duration) bool {
	r.active = r.active[:0]
	for i := range r.inboxes {
		in := &r.inboxes[i]
		if in.next == in.end && !r.closed {
			in.next, in.end = 0, in.Receive(r.cache, in.batch[:])
		}
		if in.next < in.end {
			r.active = append(r.active, in)
		}
	}

	n := 0
	for n < port.BatchSize && !r.out.Full() {
		in := r.earliest()
		if in == nil {
			break
		}
		p := in.batch[in.next]
		in.next++
		n++

		p.Meta.In = in.index
		p.Meta.Arrival = min(max(p.Meta.Arrival, now-maxLag), now)
		r.admit(p)
		if in.next == len(in.batch) {
			break // the port may have more, and older than the others'
		}
	}
	r.out.Flush()
	return n > 0
}

func (r *receiver) earliest() *inbox {
	var first *inbox
	for _, in := range r.active {
		if in.next < in.end && (first == nil || in.batch[in.next].Meta.Arrival < first.batch[first.next].Meta.Arrival) {
			first = in
		}
	}
	return first
}

func (r *receiver) admit(p *port.Packet) {
	in := p.Meta.In
	r.ports[in].Received += p.Meta.Segments()
	if r.taps != nil {
		r.capture(p, in, Received, 0)
	}

	switch p.Meta.Frame {
	case port.Unicast:
		r.unwrap(p)
	case port.Foreign:
		r.leaveToKernel(p)
	case port.Tagged:
		r.drop(p, in, stats.VLANTagged)
	case port.Oversize:
		r.drop(p, in, stats.Oversize)
	case port.Truncated:
		r.drop(p, in, stats.RingFull)
	}
}

// unwrap takes off all that is not the host's own IP packet, and passes it on.
func (r *receiver) unwrap(p *port.Packet) {
	in := p.Meta.In
	if p.Len() < hdr.EthernetLen {
		r.drop(p, in, stats.Truncated)
		return
	}
	etherType := hdr.Ethernet(p.Bytes()).Type()
	p.Strip(hdr.EthernetLen)
	p.Meta.Count = 1

	var err error
	if etherType != hdr.EtherTypeIPv4 && etherType != hdr.EtherTypeIPv6 {
		if !r.carriers.isShim(etherType) {
			r.dropUnknownType(p, etherType)
			return
		}
		if shim := (Carrier{Type: CarrierShim, EtherType: etherType}); shim != r.carriers.byPort[in] {
			r.foreign[in] = shim
		}
		etherType, err = r.carriers.stripShim(p, etherType, &r.ports[in])
	}
	var ip hdr.IP
	if err == nil {
		ip, err = hdr.ParseIP(p.Bytes(), etherType)
	}
	if err == nil {
		p.Truncate(len(ip))
		p.Meta.AtL3 = true
		if ip.HasOptions() || r.carriers.byPort[in].Type != CarrierNone {
			err = r.carriers.stripFromIP(p, &r.ports[in], &r.foreign[in])
		}
	}
	if err != nil {
		r.drop(p, in, malformed(err))
		return
	}
	if p.Meta.Offload.ChecksumUnknown {
		if checksum, partial := hdr.IP(p.Bytes()).Unfinished(); partial {
			port.SetChecksum(p, checksum)
		}
	}
	r.out.Put(p)
}

// dropUnknownType lets go of a frame of an unknown type. One that looks like a shim is
// from a neighbour configured differently, and the kernel will not want it.
func (r *receiver) dropUnknownType(p *port.Packet, etherType hdr.EtherType) {
	if p.Len() > hdr.ShimLen {
		if _, err := hdr.ParseIP(p.Bytes()[hdr.ShimLen:], hdr.Shim(p.Bytes()).Type()); err == nil {
			r.foreign[p.Meta.In] = Carrier{Type: CarrierShim, EtherType: etherType}
			r.drop(p, p.Meta.In, stats.BadCarrier)
			return
		}
	}
	r.leaveToKernel(p)
}

func malformed(err error) stats.Reason {
	switch {
	case errors.Is(err, hdr.ErrVersion):
		return stats.BadVersion
	case errors.Is(err, hdr.ErrLength):
		return stats.BadLength
	case errors.Is(err, hdr.ErrChecksum):
		return stats.BadChecksum
	case errors.Is(err, hdr.ErrStampVersion):
		return stats.BadCarrier
	default:
		return stats.Truncated
	}
}

func (r *receiver) Idle(w *microengine.Wait) {
	if r.out.Full() {
		return // frames wait in the ports until the ring has room
	}
	for i := range r.inboxes {
		r.inboxes[i].WaitToReceive(w)
	}
}
