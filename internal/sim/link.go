package sim

import (
	"math/rand/v2"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/impairment"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/internal/scenario/traffic"
	"github.com/prorata-router/prorata/internal/sim/fifo"
	"github.com/prorata-router/prorata/stats"
)

// A link is one direction of a scenario's link. If it has a rate, a packet waits in its queue
// and is then transmitted. After that the packet may be lost, or else arrives after the delay.
//
// As in the router, a queue is served only when someone needs to know: when a packet comes to
// it, or when one is due at the far end.
type link struct {
	*network
	index    int
	settings scenario.Link
	down     bool

	labeller *aqm.Labeller
	queue    *aqm.Queue
	counted  *result.LinkOutcome
	carrier  carrier.Link

	loss   impairment.Loss
	delay  impairment.Delay
	random *rand.Rand // for those two

	isAwaited bool                   // someone at the far end needs its packets on time
	crossing  fifo.Queue[aqm.Packet] // each with its arrival at the far end
	wakeAt    time.Duration
}

func newLink(n *network, settings scenario.Link, counted *result.LinkOutcome, forQueue, forImpairments *rand.Rand) (l *link, err error) {
	l = &link{network: n, index: len(n.links), counted: counted, random: forImpairments, wakeAt: traffic.Never}
	l.impair(settings)
	if l.carrier, err = carrier.NewLink(settings.Carrier, len(n.scenario.Classes), forQueue); err == nil && settings.Rate != 0 {
		l.queue, err = aqm.New(n.scenario.Queue(settings), forQueue, l.dropped)
	}
	return l, err
}

func (l *link) impair(settings scenario.Link) {
	if settings.Loss != l.settings.Loss { // or each event would end a burst of loss
		l.loss = impairment.NewLoss(settings.Loss, settings.LossBurst)
	}
	l.settings = settings
	l.delay.Mean, l.delay.Jitter = settings.Delay, settings.Jitter
}

// change applies an event of the link's own direction.
func (l *link) change(e scenario.Event) {
	l.serve(e.At)
	if e.Rate != nil {
		l.queue.SetRate(*e.Rate, e.At)
	}
	l.impair(e.Apply(l.settings))
	l.reschedule()
}

// setDown takes the link down or up. What is crossing it is lost, and so is what it sends while down.
func (l *link) setDown(now time.Duration, down bool) {
	l.serve(now)
	for l.down = down; down && l.crossing.Len() > 0; {
		l.lose(l.crossing.Pop().ID)
	}
	l.reschedule()
}

// offer takes a packet at its time of arrival.
func (l *link) offer(p *aqm.Packet, j *journey) {
	p.Size = int(j.size)
	if l.labeller != nil && !j.labelled {
		p.Label, j.labelled = l.labeller.Label(p, 0, 0), true
	}

	switch {
	case l.down:
		l.lose(p.ID)
	case l.queue == nil:
		l.cross(p, p.Arrival)
	default:
		l.serve(p.Arrival)
		if l.counts(p.Arrival) {
			l.counted.Classes[p.Class].Arrivals++
			l.counted.Classes[p.Class].VirtualArrivals += p.Count
			l.counted.QueueSum += float64(l.queue.Len())
		}
		p.Size += l.carrier.Length
		l.queue.Enqueue(*p)
	}
	if l.isAwaited {
		l.reschedule()
	}
}

func (l *link) dropped(p aqm.Packet, cause aqm.Cause) {
	if window, counts := l.window(p.Arrival); counts {
		reason := stats.Early
		if cause == aqm.Overflow {
			reason = stats.Overflow
		}
		l.counted.Classes[p.Class].Drops.Add(reason, 1)
		l.counted.Windows[window].Dropped++
	}
	l.lose(p.ID)
}

// serve sends the packets whose turn has come by a time.
func (l *link) serve(now time.Duration) {
	for l.queue != nil {
		p := l.queue.Serve(now)
		if p == nil {
			return
		}
		j, wait := &l.journeys.items[p.ID], p.Departure-p.Arrival
		j.waited += wait

		var tally *result.LinkTally
		if window, counts := l.window(p.Departure); counts && !l.down {
			tally = &l.counted.Windows[window]
			l.countSent(tally, p, j)
		}
		j.marked = p.ECN == aqm.CE

		sent, _ := l.queue.Next()
		if l.outcome.CutThrough {
			sent = p.Departure
		}
		if !l.cross(p, sent) && tally != nil {
			tally.Lost++
		}
	}
}

func (l *link) countSent(tally *result.LinkTally, p *aqm.Packet, j *journey) {
	wait, class := p.Departure-p.Arrival, &l.counted.Classes[p.Class]
	tally.Sent++
	tally.SentBytes += uint64(p.Size)
	tally.Wait += float64(wait)
	class.SentBytes += uint64(p.Size)
	if p.ECN == aqm.CE && !j.marked {
		class.Marks++
	}
	l.counted.Waits.Add(wait, 1)
	l.counted.MaxCount = max(l.counted.MaxCount, p.Count)
}

// countGuarantees collects what the queue has done for the classes' guarantees up to a time.
func (l *link) countGuarantees(now time.Duration) {
	if l.queue == nil {
		return
	}
	l.serve(now)
	for class := range l.counted.Classes {
		if taken := l.queue.TakeGuaranteeStats(class); now > l.scenario.WarmUp {
			l.counted.Classes[class].Guarantees.Add(taken)
		}
	}
}

// cross starts a packet across the link, once its last bit has been sent. It reports whether
// the packet will arrive.
func (l *link) cross(p *aqm.Packet, sent time.Duration) bool {
	if l.down || l.loss.Drops(l.random) {
		l.lose(p.ID)
		return false
	}

	j := &l.journeys.items[p.ID]
	p.Arrival = l.delay.Arrival(sent, l.random)
	if int(j.hop)+1 == len(j.path.links) && j.path.countsEarly {
		l.arrive(p)
		return true
	}

	var keepsLabel bool
	p.Count, keepsLabel = l.carrier.Cross(p.Count)
	j.labelled = j.labelled && keepsLabel
	if l.isInstant() {
		l.arrive(p)
	} else {
		l.crossing.Push(*p)
	}
	return true
}

func (l *link) isInstant() bool {
	return l.queue == nil && l.delay.Mean == 0 && l.delay.Jitter == 0 && l.crossing.Len() == 0
}

func (l *link) arrive(p *aqm.Packet) {
	l.journeys.items[p.ID].hop++
	l.forward(p)
}

// wake hands on the first packet across the link, if it is due.
func (l *link) wake(now time.Duration) {
	l.serve(now)
	if l.crossing.Len() > 0 && l.crossing.At(0).Arrival <= now {
		p := l.crossing.Pop()
		l.arrive(&p)
	}
	l.reschedule()
}

// reschedule wakes the link when it may next have a packet at its end.
func (l *link) reschedule() {
	at := traffic.Never
	if l.crossing.Len() > 0 {
		at = l.crossing.At(0).Arrival
	} else if l.queue != nil {
		if next, ok := l.queue.Next(); ok {
			at = next + max(l.delay.Mean-l.delay.Jitter, 0)
		}
	}
	if at != l.wakeAt {
		l.wakeAt = at
		l.arrivals.Set(l.index, at)
	}
}
