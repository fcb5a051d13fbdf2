//go:build linux

package link

import (
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// Describe counts a packet that is about to be offered, and writes down what the queue
// needs to know of it.
func (l *Link) Describe(p *port.Packet, arrival *aqm.Packet) {
	traffic := l.Framer.counters.Outgoing(p)
	traffic.Arrivals += p.Meta.Segments()
	traffic.VirtualArrivals += p.Meta.Count * float64(int(p.Meta.ExtraSegments)+1)

	*arrival = aqm.Packet{}
	arrival.ID, arrival.Flow, arrival.Class, arrival.Label = p.ID(), p.Meta.Flow, int(p.Meta.Class), p.Meta.Label
	arrival.Size, arrival.Count, arrival.Arrival, arrival.Segment = l.size(p, 0), p.Meta.Count, p.Meta.Arrival, p.Meta.Segment

	if l.ecn && !p.Meta.Unchangeable {
		arrival.ECN = aqm.ECN(hdr.IP(p.Bytes()).ECN())
	}
	if l.messages {
		ip := hdr.IP(p.Bytes())
		message := ip.Datagram()
		if message.ID == 0 && l.Port.RTP {
			message = ip.RTPFrame()
		}
		arrival.Message, arrival.EndsMessage = message.ID, message.Last
	}
}

// Offer gives the queue a single packet. It first serves what was due by the packet's
// arrival, so that the packet meets the queue as it was then.
func (l *Link) Offer(arrival *aqm.Packet) {
	if next, ok := l.queue.Next(); ok && (next <= arrival.Arrival || l.Port.Rate == 0) {
		l.Serve(max(next, arrival.Arrival))
	}
	l.queue.Offer(arrival)
}

// OfferSegments offers each segment of a packet by itself, because the discipline sees only
// single packets. They all have the same ID, and the [Framer] puts the survivors together
// again. With a labeller, each gets a label unless the packet came with one.
func (l *Link) OfferSegments(p *port.Packet, arrival *aqm.Packet, labeller *aqm.Labeller) {
	segments, unlabelled := uint16(p.Meta.Segments()), labeller != nil && !p.Meta.Labelled
	p.Meta.Labelled = p.Meta.Labelled || unlabelled
	if p.Meta.Offload.GSO != port.NoGSO {
		l.Framer.counters.SetSegments(p, 1) // from here on, the queue counts them
		p.Meta.Queued = segments
	}

	ecn := arrival.ECN
	for i := range segments {
		arrival.Segment, arrival.Size = p.Meta.Segment+i, l.size(p, i)
		arrival.Count, arrival.ECN = p.Meta.Count, ecn // the queue may have changed them
		if unlabelled {
			arrival.Label = label(labeller, p, int(i))
		}
		l.Offer(arrival)
	}
}

// Serve puts on the delay line the packets whose turn on the link has come by the given
// time, and reports whether there were any. The caller flushes the line.
func (l *Link) Serve(until time.Duration) (served bool) {
	f := &l.Framer
	for {
		if f.Open() && f.Flush() {
			served = true
		}
		if l.Line.Full() {
			return served
		}
		next := l.queue.Serve(until)
		if next == nil {
			// The discipline may have dropped the segments that a run was waiting for.
			if l.senders.waiting > 0 && l.admitAll() { // it has dropped those in their way
				continue
			}
			return f.Open() && f.Flush() || served
		}

		p := l.packet(next.ID)
		if p.Meta.Blocks {
			l.senders.left(p)
		}
		traffic := f.counters.Outgoing(p)
		traffic.Sojourn.Observe(next.Departure - next.Arrival)

		// Each segment's count is rounded by itself, because one draw for a whole GSO frame
		// would multiply the noise.
		if l.levels != nil && next.Count > 1 {
			next.Count = carrier.Round(l.levels, next.Count, l.random.Float64())
		}
		marked := next.ECN == aqm.CE && aqm.ECN(hdr.IP(p.Bytes()).ECN()) != aqm.CE
		if marked {
			traffic.Marks++
		}
		switch s, due := (Stamp{Count: next.Count, Label: next.Label, Marked: marked}), l.delay.due(next, l.random); {
		case p.Meta.Queued > 0 && p.Meta.IsHeld:
			f.serveHeld(p, s, due)
		case p.Meta.Queued > 0 || f.Open():
			f.Add(p, next, s, due)
		default:
			f.put(p, s, due)
		}
		if served = true; l.senders.waiting > 0 {
			l.senders.now = max(l.senders.now, next.Departure)
			l.admitAll()
		}
	}
}

// packet returns one that is leaving the queue. A reload may have changed its port's index.
func (l *Link) packet(id uint32) *port.Packet {
	p := l.pool.Packet(id)
	p.Meta.Out = l.Index
	return p
}

func (l *Link) dropped(victim aqm.Packet, cause aqm.Cause) {
	reason := stats.Early
	if cause == aqm.Overflow {
		reason = stats.Overflow
	}
	p := l.packet(victim.ID)
	if p.Meta.Blocks {
		l.senders.left(p)
	}
	l.Framer.Discard(p, int(victim.Segment), reason)
}

// Stall gives up the link's unused time before t, if packets wait. An empty queue must see
// how long it has been idle.
func (l *Link) Stall(t time.Duration) {
	if l.queue.Len() > 0 {
		l.queue.Stall(t)
	}
}

// WaitToServe arranges for the engine to wake when the next packet's turn comes.
func (l *Link) WaitToServe(w *microengine.Wait) {
	if next, ok := l.queue.Next(); ok && !l.Line.Full() {
		w.Until(next)
	}
}

// ReportQueue moves the queue's own counts to the stage's counters, and adds the packets
// that wait to a snapshot.
func (l *Link) ReportQueue(s *stats.Snapshot) {
	classes := l.Framer.counters.Ports[l.Index].Classes
	for i := range classes {
		classes[i].Guarantees.Add(l.queue.TakeGuaranteeStats(i))
	}
	s.Ports[l.Index].Queued = l.queue.Len()
	s.InFlight += uint64(l.queue.Len() + l.Framer.run.segments + l.senders.waiting)
}
