package sim

import (
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/internal/scenario/traffic"
)

// A network is the state of one run. Three kinds of thing happen in it by themselves: a packet
// reaches the end of a link, a connection's timer runs out, and a scenario's event is due.
type network struct {
	scenario *scenario.Scenario
	outcome  *result.Outcome

	flows   []*flow
	senders []sender // of the emitter's packets

	links    []*link
	byHop    map[scenario.Hop]*link
	arrivals *traffic.EventQueue // when each link next has a packet at its end

	connections []*connection
	timers      *traffic.EventQueue // by connection

	events  []scenario.Event // those still to come
	eventAt time.Duration    // of the first

	journeys slab[journey] // by the packets' IDs
	headers  slab[tcpHeader]
	messages slab[message]
	messaged uint64 // messages ever begun
}

// A flow is the network's side of a scenario's flow.
type flow struct {
	*scenario.Flow
	parts  []*result.FlowOutcome // by class of the flow
	routes []route               // the one in use, and those that events will bring
}

// A route is a flow's paths from one time on. A packet keeps the path that it set out on.
type route struct {
	since       time.Duration
	there, back path
}

// A path is the links that a packet has to cross.
type path struct {
	links []*link
	cut   bool // there is no way

	// If nobody answers a packet and no event can befall it, its fate is known as soon as it
	// leaves its last queue. It is counted then, and the plain links after that are left out.
	countsEarly bool
	rest        time.Duration // the delay of those links
}

// A sender is the network's side of one of the emitter's sources.
type sender struct {
	flow    *flow
	index   int // within its flow
	hash    uint32
	message uint32 // the one that it is sending; 0 for none
}

// runUntil lets everything happen that is due by a time.
func (n *network) runUntil(end time.Duration) {
	for {
		link, arrivalAt := n.arrivals.First()
		connection, timerAt := n.timers.First()
		switch now := min(arrivalAt, timerAt, n.eventAt); {
		case now > end:
			return
		case now == n.eventAt:
			n.applyEvent()
		case now == arrivalAt:
			n.links[link].wake(now)
		default:
			n.connections[connection].wake(now)
		}
	}
}

// countGuarantees must be called at the end of the warm-up, and at the end of the run.
func (n *network) countGuarantees(now time.Duration) {
	for _, l := range n.links {
		l.countGuarantees(now)
	}
}

// drain follows the packets still on their way to their ends, and adds the windows up. Those
// that wait at a link that stays paused are lost.
func (n *network) drain() {
	const end = traffic.Never - 1
	n.runUntil(end)
	for _, l := range n.links {
		if l.serve(end); l.settings.Paused {
			l.queue.Drain(func(p aqm.Packet) { n.lose(p.ID) })
		}
	}

	for _, flow := range n.outcome.Flows {
		for _, window := range flow.Windows {
			flow.Add(window)
		}
	}
	for _, link := range n.outcome.Links {
		for _, window := range link.Windows {
			link.Add(window)
		}
	}
}

func (n *network) setEvents(events []scenario.Event) {
	n.events, n.eventAt = events, traffic.Never
	if len(events) > 0 && events[0].At < n.scenario.Duration {
		n.eventAt = events[0].At
	}
}

func (n *network) applyEvent() {
	e := n.events[0]
	n.setEvents(n.events[1:])
	if l := n.byHop[e.Hop]; l != nil {
		l.change(e)
	}
	if e.Down == nil {
		return
	}

	for _, hop := range []scenario.Hop{e.Hop, e.Reverse()} {
		if l := n.byHop[hop]; l != nil {
			l.setDown(e.At, *e.Down)
		}
	}
	for _, f := range n.flows {
		if len(f.routes) > 1 && f.routes[1].since <= e.At {
			f.routes = f.routes[1:]
		}
	}
}

// window returns the window of a time, unless that is outside the part of the run that is measured.
func (n *network) window(t time.Duration) (index int, counts bool) {
	if !n.counts(t) {
		return 0, false
	}
	return int((t - n.scenario.WarmUp) / n.scenario.Window), true
}

func (n *network) counts(t time.Duration) bool {
	return t >= n.scenario.WarmUp && t < n.scenario.Duration
}
