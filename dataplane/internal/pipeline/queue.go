//go:build linux

package pipeline

import (
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/link"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// queuer is the queue stage. It runs each link by the packets' own arrival
// times, so a batch that comes late meets the queue that it would have met on
// time. That holds among the packets of one worker: it does not wait for another
// that is late.
type queuer struct {
	*account.Counters
	labeller *aqm.Labeller // nil on a router that does not label
	links    []*link.Link  // of the worker's own ports
	byPort   []*link.Link

	// A step's packets, and what their queues need to know of them.
	in       merger
	batch    [port.BatchSize]*port.Packet
	arrivals [port.BatchSize]aqm.Packet
}

// newQueuer returns a worker's queue stage, which reads each worker's classify stage.
func newQueuer(s *stages, worker int) *queuer {
	slot := slotsOf(s.Config, worker).queue
	return &queuer{Counters: s.slots[slot].counters, labeller: s.labellers[worker], links: s.linksOf(worker), byPort: s.links, in: s.mergeRings(slot)}
}

func (q *queuer) Step(now time.Duration) bool {
	for _, l := range q.links {
		l.Stall(now - maxLag)
	}

	n := q.in.take(q.Cache, &q.batch)
	horizon := horizonOf(q.batch[:n], now)
	for i, p := range q.batch[:n] {
		if !p.Meta.Blocks {
			q.byPort[p.Meta.Out].Describe(p, &q.arrivals[i])
		}
	}
	for i, p := range q.batch[:n] {
		switch l := q.byPort[p.Meta.Out]; {
		case p.Meta.Blocks:
			l.Defer(p, q.labeller)
		case p.Meta.Offload.GSO != port.NoGSO || q.labeller != nil:
			l.OfferSegments(p, &q.arrivals[i], q.labeller)
		default:
			l.Offer(&q.arrivals[i])
		}
	}

	worked := n > 0
	for _, l := range q.links {
		if l.Serve(horizon) {
			worked = true
		}
		l.Line.Flush()
	}
	q.FlushDrops()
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
		return min(batch[len(batch)-1].Meta.Arrival+link.MaxBurst, now)
	default:
		return now
	}
}

func (q *queuer) Idle(w *microengine.Wait) {
	for _, l := range q.links {
		l.WaitToServe(w)
	}
}

func (q *queuer) report(s *stats.Snapshot) {
	for _, l := range q.links {
		l.ReportQueue(s)
	}
	q.Report(s)
	s.InFlight += q.in.held()
}
