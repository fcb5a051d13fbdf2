//go:build linux

package pipeline

import (
	"math"

	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/link"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/internal/config/settings"
)

// A packet that arrives on a port with an ingress rate goes through the stages twice. The first
// time it meets the port's rules, and leaves by the port's ingress, which has a link like any
// port. The second time it counts as received on the ingress, and is forwarded.
//
// The kernel, if it forwards, hands the packet over both times. Otherwise the receive stage
// takes it back from the ingress's delay line.

// loopsBack reports whether the receive stage empties a link's line, and not the transmit stage.
func (s *stages) loopsBack(l *link.Link) bool {
	return settings.IsIngress(l.Port) && s.Config.Forwarding != settings.ForwardingKernel
}

// lineSlots returns the slots of the stages that fill and empty a link's line.
func (s *stages) lineSlots(i int) (from, to int) {
	at := slotsOf(s.Config, workerOf(s.Config, i))
	if s.loopsBack(s.links[i]) {
		return at.queue, at.receive
	}
	return at.queue, at.transmit
}

// ingressByPort returns the index of each port's ingress, or 0 if it has none.
func ingressByPort(config settings.Config) []uint8 {
	ingress := make([]uint8, len(config.Ports))
	for i := len(settings.Interfaces(config)); i < len(config.Ports); i++ {
		ingress[settings.Parent(config, i)] = uint8(i)
	}
	return ingress
}

// AwaitsIngress reports whether a packet has yet to pass its input port's ingress.
func (o *Output) AwaitsIngress(p *port.Packet) bool {
	return o.ports[p.Meta.In].ingress != 0 && !p.Meta.Shaped
}

// PassToIngress sends on such a packet, which is the one last given to PlanSegments.
func (o *Output) PassToIngress(p *port.Packet) {
	p.Meta.Out = o.ports[p.Meta.In].ingress
	if metered := o.ApplyRules(p); metered == nil && o.KeepWhole(p, math.MaxInt) {
		o.Pass(p)
	} else {
		o.Split(p, math.MaxInt, metered, o.Pass)
	}
}

// receivedOn returns the port on which a packet counts as received, given its input port's ingress.
func receivedOn(m *port.Meta, ingress uint8) uint8 {
	if m.Shaped {
		return ingress
	}
	return m.In
}

// countSegments counts a super-packet's further segments where its first was received.
func (o *Output) countSegments(p *port.Packet) {
	o.Ports[receivedOn(&p.Meta, o.ports[p.Meta.In].ingress)].Received += uint64(p.Meta.ExtraSegments)
}

// A lineQueue is the receive queue of an ingress that loops back.
type lineQueue struct {
	port.Absent // the line wakes the stage by itself
	counters    *account.Counters
	link        *link.Link
}

func (q *lineQueue) Receive(cache *port.Cache, batch []*port.Packet) int {
	n := q.link.Line.TakeBatch(batch)
	q.link.Line.Release()
	for i, p := range batch[:n] {
		q.counters.CountSent(p, p.Len(), settings.LinkHeader(q.link.Port))
		if q.counters.Tap != nil {
			q.counters.Capture(p, p.Meta.Out, account.Sent, 0)
		}
		lastSegment := p.Meta.Budgeted && p.Meta.Offload.GSO == port.NoGSO
		q.counters.Unreserve(p)
		p.Meta.Arrival, p.Meta.Shaped, p.Meta.ExtraSegments = p.Meta.Due, true, 0 // PlanSegments counts those again
		if lastSegment {
			batch[i] = inSmallBuffer(cache, p)
		}
	}
	return n
}

// inSmallBuffer moves a single packet out of the buffer of its super-packet, which no budget would count.
func inSmallBuffer(cache *port.Cache, p *port.Packet) *port.Packet {
	small := cache.Get(p.Len())
	if small == nil {
		return p
	}
	copy(small.Bytes(), p.Bytes())
	small.Meta = p.Meta
	if checksum, partial := port.Checksum(p); partial {
		port.SetChecksum(small, checksum)
	}
	cache.Put(p)
	return small
}

// readmit is admit for a packet from a lineQueue.
func (r *receiver) readmit(p *port.Packet) {
	r.Ports[p.Meta.Out].Received++
	if r.Tap != nil {
		r.Capture(p, p.Meta.Out, account.Received, 0)
	}
	r.out.Put(p)
}
