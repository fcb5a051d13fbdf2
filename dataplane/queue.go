//go:build linux

package dataplane

import (
	"errors"
	"time"

	"golang.org/x/sys/cpu"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// queuer is the queue stage. It runs each link by the packets' own arrival
// times, so a batch that comes late meets the queue that it would have met on
// time. That holds among the packets of one worker: it does not wait for another
// that is late.
//
// The discipline sees only single packets. A super-packet is offered to it segment
// by segment, all with the same ID, and gso.go puts the survivors together again.
type queuer struct {
	counters
	pool     *port.Pool
	labeller *aqm.Labeller // nil on a router that does not label
	links    []*link       // of the worker's own ports
	byPort   []*link       // nil for those of other workers

	// A step's packets, and what their queues need to know of them.
	in       merger
	batch    [port.BatchSize]*port.Packet
	arrivals [port.BatchSize]aqm.Packet
}

// A link is a port's queue, and the ring that it is served into. A port without
// a rate has one too: it fills only when the interface pushes back.
type link struct {
	_      cpu.CacheLinePad
	queue  *aqm.Queue
	shaped bool
	line   settings.Framing
	delay  linkDelay
	frames framer
	levels *dscpRounder // nil unless the carrier is dscp

	removed bool // by a reload, which is then the reason for every drop

	// What the discipline needs to be told of a packet.
	ecn, messages, rtp bool
}

// size returns the bytes that a packet takes on the link, or segment i of a super-packet.
func (l *link) size(p *port.Packet, i uint16) int {
	if p.Meta.Offload.GSO != port.NoGSO {
		return l.line.Size(int(p.Meta.CarrierLen) + segmentLen(p, int(i)))
	}
	return l.line.Size(int(p.Meta.CarrierLen) + p.Len())
}

// newQueuer returns one that reads each worker's classify stage. It serves the ports
// that have a ring in out.
func newQueuer(p *pipeline, own counters, out []*port.Ring) (*queuer, error) {
	q := &queuer{counters: own, pool: p.pool, in: p.mergeRings(own.slot), byPort: make([]*link, len(out))}
	var errs error
	q.labeller, errs = newLabeller(p.config, p.newRandom())

	for i, config := range p.config.Ports {
		if out[i] == nil {
			continue
		}
		queue, err := aqm.New(config.Queue, p.newRandom(), q.dropped)
		line, errLine := settings.FramingOf(config)
		errs = errors.Join(errs, err, errLine)
		l := &link{
			queue: queue, shaped: config.Rate != 0, line: line, delay: newLinkDelay(p, config),
			frames: framer{counters: &q.counters, out: out[i], gsoBytes: gsoBytes(config), carrier: config.Carrier.Type},
			ecn:    config.Queue.ECN, messages: settings.KeepsMessages(config), rtp: config.RTP,
		}
		if config.Carrier.Type == CarrierDSCP {
			l.levels = &dscpRounder{levels: p.carriers.levels, random: p.newRandom()}
		}
		q.links, q.byPort[i] = append(q.links, l), l
	}
	return q, errs
}

func (q *queuer) Step(now time.Duration) bool {
	for _, l := range q.links {
		if l.queue.Len() > 0 { // an empty one must see how long it has been idle
			l.queue.Stall(now - maxLag)
		}
	}

	n := q.in.take(q.cache, &q.batch)
	horizon := horizonOf(q.batch[:n], now)
	for i, p := range q.batch[:n] {
		q.describe(p, q.byPort[p.Meta.Out], &q.arrivals[i])
	}
	for i, p := range q.batch[:n] {
		if l := q.byPort[p.Meta.Out]; p.Meta.Offload.GSO != port.NoGSO || q.labeller != nil {
			q.offerSegments(l, p, &q.arrivals[i])
		} else {
			q.offer(l, &q.arrivals[i])
		}
	}

	worked := n > 0
	for _, l := range q.links {
		if q.serve(l, horizon) {
			worked = true
		}
		l.frames.out.Flush()
	}
	return worked
}

// horizonOf returns the time up to which the links are served after a batch. If it was
// cut short, older packets may be waiting, so the time stands at its latest arrival.
//
// Super-packets get one burst's time more. A host on a virtual link hands them over
// faster than any rate, and a fast link would drop from what it sends within that time.
func horizonOf(batch []*port.Packet, now time.Duration) time.Duration {
	switch {
	case len(batch) == port.BatchSize:
		return batch[len(batch)-1].Meta.Arrival
	case endedByBytes(batch):
		return min(batch[len(batch)-1].Meta.Arrival+maxBurst, now)
	default:
		return now
	}
}

// describe counts a packet, and writes down what its link's queue needs to know.
func (q *queuer) describe(p *port.Packet, l *link, arrival *aqm.Packet) {
	traffic := q.outgoing(p)
	traffic.Arrivals += p.Meta.Segments()
	traffic.VirtualArrivals += p.Meta.Count * float64(int(p.Meta.ExtraSegments)+1)

	*arrival = aqm.Packet{}
	arrival.ID, arrival.Flow, arrival.Class, arrival.Label = p.ID(), p.Meta.Flow, int(p.Meta.Class), p.Meta.Label
	arrival.Size, arrival.Count, arrival.Arrival, arrival.Segment = l.size(p, 0), p.Meta.Count, p.Meta.Arrival, p.Meta.Segment

	if l.ecn {
		arrival.ECN = aqm.ECN(hdr.IP(p.Bytes()).ECN())
	}
	if l.messages {
		ip := hdr.IP(p.Bytes())
		message := ip.Datagram()
		if message.ID == 0 && l.rtp {
			message = ip.RTPFrame()
		}
		arrival.Message, arrival.EndsMessage = message.ID, message.Last
	}
}

// offerSegments offers each segment of a packet by itself, with a label of its own
// if the packet needs one.
func (q *queuer) offerSegments(l *link, p *port.Packet, arrival *aqm.Packet) {
	segments, unlabelled := uint16(p.Meta.Segments()), q.labeller != nil && !p.Meta.Labelled
	p.Meta.Labelled = p.Meta.Labelled || unlabelled
	if p.Meta.Offload.GSO != port.NoGSO {
		q.setSegments(p, 1) // from here on, the queue counts them
		p.Meta.Queued = segments
	}

	ecn := arrival.ECN
	for i := range segments {
		arrival.Segment, arrival.Size = p.Meta.Segment+i, l.size(p, i)
		arrival.Count, arrival.ECN = p.Meta.Count, ecn // the queue may have changed them
		if unlabelled {
			arrival.Label = label(q.labeller, p, int(i))
		}
		q.offer(l, arrival)
	}
}

func (q *queuer) offer(l *link, arrival *aqm.Packet) {
	if next, ok := l.queue.Next(); ok && (next <= arrival.Arrival || !l.shaped) {
		q.serve(l, max(next, arrival.Arrival))
	}
	l.queue.Offer(arrival)
}

// serve passes on the packets whose turn on the link has come by the given
// time, and reports whether there were any.
func (q *queuer) serve(l *link, until time.Duration) (served bool) {
	for {
		if l.frames.open() && l.frames.flush() {
			served = true
		}
		if l.frames.out.Full() {
			return served
		}
		next := l.queue.Serve(until)
		if next == nil {
			// The discipline may have dropped the segments that a run was waiting for.
			return l.frames.open() && l.frames.flush() || served
		}

		p := q.pool.Packet(next.ID)
		traffic := q.outgoing(p)
		traffic.Sojourn.Observe(next.Departure - next.Arrival)
		if l.levels != nil {
			next.Count = l.levels.round(next.Count)
		}
		marked := next.ECN == aqm.CE && aqm.ECN(hdr.IP(p.Bytes()).ECN()) != aqm.CE
		if marked {
			traffic.Marks++
		}
		if v, due := (verdict{count: next.Count, label: next.Label, marked: marked}), l.delay.due(next); p.Meta.Queued > 0 || l.frames.open() {
			l.frames.add(p, next, v, due)
		} else {
			l.frames.put(p, v, due)
		}
		served = true
	}
}

func (q *queuer) dropped(victim aqm.Packet, cause aqm.Cause) {
	p := q.pool.Packet(victim.ID)
	l, reason := q.byPort[p.Meta.Out], stats.Early
	switch {
	case l.removed:
		reason = stats.PortRemoved
	case cause == aqm.Overflow:
		reason = stats.Overflow
	}
	l.frames.discard(p, int(victim.Segment), reason)
}

// remove drops all that a link has queued, because a reload has taken its port away.
func (q *queuer) remove(l *link) {
	l.removed = true
	for queued, ok := l.queue.Dequeue(never); ok; queued, ok = l.queue.Dequeue(never) {
		q.dropped(queued, aqm.Early)
	}
}

func (q *queuer) Idle(w *microengine.Wait) {
	for _, l := range q.links {
		if next, ok := l.queue.Next(); ok && !l.frames.out.Full() {
			w.Until(next)
		}
	}
}

func (q *queuer) report(s *stats.Snapshot) {
	for i, l := range q.byPort {
		for class := 0; l != nil && class < len(q.ports[i].Classes); class++ {
			q.ports[i].Classes[class].Guarantees.Add(l.queue.TakeGuaranteeStats(class))
		}
	}
	q.counters.report(s)
	s.InFlight += q.in.held()
	for i, l := range q.byPort {
		if l != nil {
			s.Ports[i].Queued = l.queue.Len()
			s.InFlight += uint64(l.queue.Len() + l.frames.run.segments)
		}
	}
}
