//go:build linux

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

	// A step's packets, and the links that they are bound for.
	arrivals [port.BatchSize]aqm.Packet
	bound    [port.BatchSize]*link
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
func (l *link) size(p *port.Packet) int {
	return l.header + int(p.Meta.CarrierLen) + p.Len() + p.Meta.RepeatedHeaders(l.header)
}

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

func (q *queuer) Step(now time.Duration) bool {
	for i := range q.links {
		q.links[i].queue.Stall(now - maxLag)
	}

	n := 0
	for ; n < len(q.arrivals); n++ {
		p, ok := q.in.Take()
		if !ok {
			break
		}
		q.bound[n] = q.describe(p, &q.arrivals[n])
	}
	q.in.Release()
	for i, l := range q.bound[:n] {
		if next, ok := l.queue.Next(); ok && next <= q.arrivals[i].Arrival {
			q.serve(l, q.arrivals[i].Arrival)
		}
		l.queue.Offer(&q.arrivals[i])
	}

	// While arrivals are waiting, the links' time stands at the latest one.
	horizon, worked := now, n > 0
	if n == len(q.arrivals) {
		horizon = q.arrivals[n-1].Arrival
	}
	for i := range q.links {
		l := &q.links[i]
		if q.serve(l, horizon) {
			worked = true
		}
		l.out.Flush()
	}
	return worked
}

// describe counts a packet, and writes down what its link's queue needs to know.
func (q *queuer) describe(p *port.Packet, arrival *aqm.Packet) *link {
	traffic := q.outgoing(p)
	traffic.Arrivals += p.Meta.Segments()
	traffic.VirtualArrivals += p.Meta.Count * float64(p.Meta.Segments())

	l := &q.links[p.Meta.Out]
	*arrival = aqm.Packet{}
	arrival.ID, arrival.Flow, arrival.Class, arrival.Label = p.ID(), p.Meta.Flow, int(p.Meta.Class), p.Meta.Label
	arrival.Size, arrival.Count, arrival.Arrival = l.size(p), p.Meta.Count, p.Meta.Arrival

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
	return l
}

// serve passes on the packets whose turn on the link has come by the given
// time, and reports whether there were any.
func (q *queuer) serve(l *link, until time.Duration) (served bool) {
	for !l.out.Full() {
		next := l.queue.Serve(until)
		if next == nil {
			break
		}
		p := q.pool.Packet(next.ID)
		p.Meta.Count, p.Meta.Due = next.Count, next.Departure+l.delay
		q.outgoing(p).Sojourn.Observe(next.Departure - next.Arrival)
		if next.ECN == aqm.CE && aqm.ECN(hdr.IP(p.Bytes()).ECN()) != aqm.CE {
			hdr.IP(p.Bytes()).MarkCE()
			q.outgoing(p).Marks += p.Meta.Segments()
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
