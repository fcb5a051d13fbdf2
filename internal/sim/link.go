package sim

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/internal/scenario/traffic"
	"github.com/prorata-router/prorata/stats"
)

// A link is one direction of a scenario's link: a queue, if it has a rate, and
// then a delay.
//
// As in the router, a queue is served only when someone needs to know: when a
// packet arrives, or when one is due at the next queue. And as there, a packet
// is handed on when its turn on the link begins.
type link struct {
	*network
	index    int
	labeller *aqm.Labeller

	queue   *aqm.Queue
	counted *result.LinkOutcome

	carrier carrier.Link

	delay       time.Duration
	feedsOthers bool
	crossing    []aqm.Packet // from head on, each with its arrival at the far end
	head        int
	wakeAt      time.Duration
}

func newLink(n *network, hop scenario.Hop, random *rand.Rand) (l *link, err error) {
	s := n.scenario
	settings := s.Links[hop.Link]
	l = &link{network: n, index: len(n.links), delay: settings.Delay, wakeAt: traffic.Never}
	if l.carrier, err = carrier.NewLink(settings.Carrier, len(s.Classes), random); err != nil {
		return nil, err
	}

	if settings.Rate != 0 {
		l.counted = n.outcome.Links[slices.IndexFunc(n.outcome.Links, func(l *result.LinkOutcome) bool { return l.Hop == hop })]
		l.queue, err = aqm.New(s.Queue(settings), random, l.dropped)
	}
	return l, err
}

// offer takes a packet at its time of arrival.
func (l *link) offer(p *aqm.Packet, j *journey) {
	p.Size = int(j.size)
	if l.labeller != nil && !j.labelled {
		p.Label, j.labelled = l.labeller.Label(p, 0, 0), true
	}

	if l.queue == nil {
		p.Departure = p.Arrival
		l.cross(p)
	} else {
		l.serve(p.Arrival)
		if l.counts(p.Arrival) {
			l.counted.Classes[p.Class].Arrivals++
			l.counted.Classes[p.Class].VirtualArrivals += p.Count
			l.counted.QueueSum += float64(l.queue.Len())
		}
		p.Size += l.carrier.Length
		l.queue.Enqueue(*p)
	}
	if l.feedsOthers {
		l.reschedule()
	}
}

func (l *link) dropped(p aqm.Packet, cause aqm.Cause) {
	if l.counts(p.Arrival) {
		reason := stats.Early
		if cause == aqm.Overflow {
			reason = stats.Overflow
		}
		l.counted.Classes[p.Class].Drops.Add(reason, 1)
	}
	l.finish(p.ID, result.Tally{Sent: 1})
}

// serve sends the packets whose turn has come by a time.
func (l *link) serve(now time.Duration) {
	for l.queue != nil {
		if next, ok := l.queue.Next(); !ok || next > now {
			return
		}
		p, _ := l.queue.Dequeue(now)
		l.journeys.items[p.ID].waited += p.Departure - p.Arrival
		if l.counts(p.Departure) {
			l.counted.SentBytes += uint64(p.Size)
			l.counted.MaxCount = max(l.counted.MaxCount, p.Count)
		}
		l.cross(&p)
	}
}

// cross starts a packet across the link.
func (l *link) cross(p *aqm.Packet) {
	j := &l.journeys.items[p.ID]
	j.hop++
	p.Arrival = p.Departure + l.delay
	if int(j.hop) == len(j.route.hops) {
		l.forward(p) // only to be counted, which need not wait
		return
	}

	var keepsLabel bool
	p.Count, keepsLabel = l.carrier.Cross(p.Count)
	j.labelled = j.labelled && keepsLabel
	if l.queue == nil && l.delay == 0 {
		l.forward(p)
	} else {
		l.crossing = append(l.crossing, *p)
	}
}

// wake hands on the first packet across the link, if it is due.
func (l *link) wake(now time.Duration) {
	l.serve(now)
	if l.head < len(l.crossing) && l.crossing[l.head].Arrival <= now {
		p := l.crossing[l.head]
		if l.head++; l.head > len(l.crossing)/2 {
			l.crossing, l.head = l.crossing[:copy(l.crossing, l.crossing[l.head:])], 0
		}
		l.forward(&p)
	}
	l.reschedule()
}

// reschedule wakes the link when it may next have a packet for another.
func (l *link) reschedule() {
	at := traffic.Never
	if l.head < len(l.crossing) {
		at = l.crossing[l.head].Arrival
	} else if l.queue != nil {
		if next, ok := l.queue.Next(); ok {
			at = next + l.delay
		}
	}
	if at != l.wakeAt {
		l.wakeAt = at
		l.events.Set(l.index, at)
	}
}
