package dataplane

import (
	"math/rand/v2"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// queuer is the queue stage. It runs each link by the packets' own arrival
// times, so a batch that comes late meets the queue that it would have met on
// time.
type queuer struct {
	ledger
	pool  *port.Pool
	in    *port.Ring
	links []link
}

// A link is a port's queue, and the ring that it is served into. A port without
// a rate has one too: it fills only when the interface pushes back.
type link struct {
	queue  *aqm.Queue
	header int
	delay  time.Duration
	out    *port.Ring

	// What the discipline needs to be told of a packet.
	ecn, messages, rtp bool
}

// size returns the bytes that a packet takes on the link.
func (l *link) size(p *port.Packet) int { return l.header + int(p.Meta.CarrierLen) + p.Len() }

func newQueuer(config Config, l ledger, pool *port.Pool, in *port.Ring, out []*port.Ring, random *rand.Rand) (*queuer, error) {
	q := &queuer{ledger: l, pool: pool, in: in}
	for i, p := range config.Ports {
		queue, err := aqm.New(p.Queue, random, q.dropped)
		if err != nil {
			return nil, err
		}
		q.links = append(q.links, link{
			queue: queue, header: p.linkHeader(), delay: p.Delay, out: out[i],
			ecn: p.Queue.ECN, messages: p.Queue.PEPD != aqm.PEPD{}, rtp: p.RTP,
		})
	}
	return q, nil
}

func (q *queuer) Step(now time.Duration) (worked bool) {
	for i := range q.links {
		q.links[i].queue.Stall(now - maxLag)
	}

	// While arrivals are waiting, the links' time stands at the latest one.
	var horizon time.Duration
	for range port.BatchSize {
		p, ok := q.in.Take()
		if !ok {
			horizon = now
			break
		}
		horizon, worked = p.Meta.Arrival, true
		q.enqueue(p)
	}
	q.in.Release()

	for i := range q.links {
		l := &q.links[i]
		if q.serve(l, horizon) {
			worked = true
		}
		l.out.Flush()
	}
	return worked
}

func (q *queuer) enqueue(p *port.Packet) {
	traffic := q.outgoing(p)
	traffic.Arrivals++
	traffic.VirtualArrivals += p.Meta.Count

	l := &q.links[p.Meta.Out]
	q.serve(l, p.Meta.Arrival)
	arrival := aqm.Packet{
		ID:      p.ID(),
		Flow:    p.Meta.Flow,
		Class:   int(p.Meta.Class),
		Size:    l.size(p),
		Count:   p.Meta.Count,
		Arrival: p.Meta.Arrival,
		Label:   p.Meta.Label,
	}
	ip := hdr.IP(p.Bytes())
	if l.ecn {
		arrival.ECN = aqm.ECN(ip.ECN())
	}
	if l.messages {
		message := ip.Datagram()
		if message.ID == 0 && l.rtp {
			message = ip.RTPFrame()
		}
		arrival.Message, arrival.EndsMessage = message.ID, message.Last
	}
	l.queue.Enqueue(arrival)
}

// serve passes on the packets whose turn on the link has come by the given
// time, and reports whether there were any.
func (q *queuer) serve(l *link, until time.Duration) (served bool) {
	for !l.out.Full() {
		next, ok := l.queue.Dequeue(until)
		if !ok {
			break
		}
		p := q.pool.Packet(next.ID)
		p.Meta.Count, p.Meta.Due = next.Count, next.Departure+l.delay
		q.outgoing(p).Sojourn.Observe(next.Departure - next.Arrival)
		if ip := hdr.IP(p.Bytes()); next.ECN == aqm.CE && aqm.ECN(ip.ECN()) != aqm.CE {
			ip.MarkCE()
			q.outgoing(p).Marks++
		}
		l.out.Put(p)
		served = true
	}
	return served
}

func (q *queuer) dropped(victim aqm.Packet, cause aqm.Cause) {
	reason := stats.Early
	if cause == aqm.Overflow {
		reason = stats.Overflow
	}
	p := q.pool.Packet(victim.ID)
	q.drop(p, p.Meta.Out, reason)
}

func (q *queuer) Idle(w *microengine.Wait) {
	for i := range q.links {
		if next, ok := q.links[i].queue.Next(); ok && !q.links[i].out.Full() {
			w.Until(next)
		}
	}
}

func (q *queuer) report(s *stats.Snapshot) {
	q.ledger.report(s)
	for i := range q.links {
		s.Ports[i].Queued = q.links[i].queue.Len()
		s.InFlight += uint64(s.Ports[i].Queued)
	}
}
