//go:build linux

package pipeline

import (
	"errors"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// receiver is the receive stage. It passes on only valid IP packets, without their Ethernet
// header or carrier. The virtual count from the carrier goes into the packet's metadata.
// The next stage is in classify.go.
type receiver struct {
	*account.Counters
	forwarding Forwarding
	carriers   *carriers
	queues     []*rxQueue // of the worker's own ports
	byPort     []*rxQueue // nil for those of other workers
	out        *port.Ring
	ingress    []uint8 // see ingressByPort

	// The frames that have been taken from the ports.
	in        merger
	batch     [port.BatchSize]*port.Packet
	next, end int

	foreign []carrier.Carrier // by port, the latest carrier seen that differs from the port's
}

// An rxQueue is the receive queue of one port that this stage reads.
type rxQueue struct {
	port.RxQueue
	port uint8
}

func (q *rxQueue) Receive(cache *port.Cache, batch []*port.Packet) int {
	n := q.RxQueue.Receive(cache, batch)
	for _, p := range batch[:n] {
		p.Meta.In = q.port
	}
	return n
}

// newReceiver returns one of a worker's receive stages.
func newReceiver(s *stages, worker, index int, out *port.Ring) *receiver {
	r := &receiver{
		Counters:   s.slots[slotsOf(s.Config, worker).receive+index].counters,
		forwarding: s.Forwarding, ingress: ingressByPort(s.Config),
		carriers: s.carriers, out: out, byPort: make([]*rxQueue, len(s.links)), foreign: make([]carrier.Carrier, len(s.links)),
	}
	var sources []source
	for _, l := range s.linksOf(worker) {
		q := &rxQueue{RxQueue: l.Device.RxQueue(index), port: l.Index}
		if s.loopsBack(l) && index == 0 {
			q.RxQueue, q.port = &lineQueue{counters: r.Counters, link: l}, uint8(settings.Parent(s.Config, int(l.Index)))
		}
		r.queues, r.byPort[l.Index], sources = append(r.queues, q), q, append(sources, q)
	}
	r.in = newMerger(sources...)
	return r
}

func (r *receiver) Step(now time.Duration) (worked bool) {
	if r.next == r.end {
		r.next, r.end = 0, r.in.take(r.Cache, &r.batch)
	}
	for _, p := range r.batch[r.next:r.end] {
		if r.out.Full() {
			break
		}
		r.next++
		p.Meta.Arrival = min(max(p.Meta.Arrival, now-maxLag), now)
		r.admit(p)
		worked = true
	}
	r.out.Flush()
	r.FlushDrops()
	return worked
}

// close stops the stage from taking more frames from the ports.
func (r *receiver) close() {
	for _, q := range r.queues {
		q.RxQueue = port.Absent{}
	}
}

// admit counts a frame as received, and then unwraps it, leaves it to the kernel or drops
// it.
func (r *receiver) admit(p *port.Packet) {
	switch {
	case p.Meta.IsHeld:
		r.admitHeld(p)
		return
	case p.Meta.Shaped:
		r.readmit(p)
		return
	}
	in := p.Meta.In
	r.Ports[in].Received += p.Meta.Segments()
	if r.Tap != nil {
		r.Capture(p, in, account.Received, 0)
	}

	switch p.Meta.Frame {
	case port.Unicast:
		r.unwrap(p)
	case port.Foreign:
		if r.isForAlias(p) {
			r.unwrap(p)
		} else {
			r.LeaveToKernel(p)
		}
	case port.Tagged:
		r.Drop(p, in, stats.VLANTagged)
	case port.Oversize:
		r.Drop(p, in, stats.Oversize)
	case port.Truncated:
		r.Drop(p, in, stats.RingFull)
	}
}

// isForAlias reports whether a frame is addressed to a macvlan interface on the port, such
// as a VRRP router's.
func (r *receiver) isForAlias(p *port.Packet) bool {
	for _, alias := range r.forwarding.Table().Links[p.Meta.In].Aliases {
		if p.Len() >= hdr.EthernetLen && alias.MAC == hdr.MAC(p.Bytes()) {
			return true
		}
	}
	return false
}

// unwrap strips the Ethernet header and the carrier, validates the IP header, and puts the
// packet on the ring to the classify stage.
func (r *receiver) unwrap(p *port.Packet) {
	in := p.Meta.In
	if p.Len() < hdr.EthernetLen {
		r.Drop(p, in, stats.Truncated)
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
		if shim := (carrier.Carrier{Type: carrier.Shim, EtherType: etherType}); shim != r.carriers.byPort[in] {
			r.foreign[in] = shim
		}
		etherType, err = r.carriers.stripShim(p, etherType, &r.Ports[in])
	}
	var ip hdr.IP
	if err == nil {
		ip, err = hdr.ParseIP(p.Bytes(), etherType)
	}
	if err == nil {
		if len(ip) < p.Len() {
			p.Truncate(len(ip))
		}
		p.Meta.AtL3 = true
		if ip.HasOptions() || r.carriers.byPort[in].Type != carrier.None {
			err = r.carriers.stripFromIP(p, &r.carriers.byPort[in], &r.Ports[in], &r.foreign[in])
		}
	}
	if err != nil {
		r.Drop(p, in, malformed(err))
		return
	}
	if p.Meta.Offload.ChecksumUnknown {
		if checksum, partial := hdr.IP(p.Bytes()).Unfinished(); partial {
			port.SetChecksum(p, checksum)
		}
	}
	r.out.Put(p)
}

// dropUnknownType disposes of a frame with an unknown EtherType. If it looks like a shim, a
// neighbour is configured differently, and it counts as a drop. Any other such frame is
// left to the kernel.
func (r *receiver) dropUnknownType(p *port.Packet, etherType hdr.EtherType) {
	if p.Len() > hdr.ShimLen {
		if _, err := hdr.ParseIP(p.Bytes()[hdr.ShimLen:], hdr.Shim(p.Bytes()).Type()); err == nil {
			r.foreign[p.Meta.In] = carrier.Carrier{Type: carrier.Shim, EtherType: etherType}
			r.Drop(p, p.Meta.In, stats.BadCarrier)
			return
		}
	}
	r.LeaveToKernel(p)
}

// malformed returns the drop reason for an error from parsing a packet.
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
	for _, q := range r.queues {
		q.WaitToReceive(w)
	}
}

func (r *receiver) report(s *stats.Snapshot) { r.Report(s) }
