//go:build linux

package lab

import (
	"slices"
	"sort"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
)

// A flowCounter counts one flow's packets at its two ends. It is not safe for
// concurrent use.
type flowCounter struct {
	*scenario.Flow
	scenario *scenario.Scenario
	parts    []*result.FlowOutcome // one for each class of the flow
	start    time.Time             // of the run

	from, to *namespaces.Node
	transits []transit     // in order of time, from the start of the run
	delay    time.Duration // the longest that the links take, without their queues
}

// A transit is the time that a flow's packets spend on links, outside the queues, from
// one moment of the run on. For a ping it includes the way back.
type transit struct {
	since        time.Duration
	delay        time.Duration
	jitter       time.Duration
	nanosPerByte float64
}

func (t transit) of(frame int) time.Duration {
	return t.delay + time.Duration(float64(frame)*t.nanosPerByte)
}

func (n *Network) newFlowCounter(parts []*result.FlowOutcome) *flowCounter {
	flow := parts[0].Flow
	c := &flowCounter{Flow: flow, scenario: n.Scenario, parts: parts, from: n.FlowEnd(flow.From).Node, to: n.FlowEnd(flow.To).Node}
	c.transits = transitsOf(n.Scenario, flow, parts[0].Routes)

	frame := largestFrame(n.Scenario)
	for _, t := range c.transits {
		c.delay = max(c.delay, t.of(frame)+t.jitter)
	}
	return c
}

// transitsOf returns a flow's transit at the start, and after each event.
func transitsOf(s *scenario.Scenario, flow *scenario.Flow, routes []scenario.Route) (transits []transit) {
	changed := map[scenario.Hop]scenario.Link{}
	link := func(hop scenario.Hop) scenario.Link {
		if link, found := changed[hop]; found {
			return link
		}
		return s.Links[hop.Link]
	}
	add := func(since time.Duration) {
		for len(routes) > 1 && routes[1].Since <= since {
			routes = routes[1:]
		}
		path, t := routes[0].There, transit{since: since}
		if flow.Source == scenario.Ping {
			path = slices.Concat(path, routes[0].Back)
		}
		for _, hop := range path {
			l := link(hop)
			if t.delay, t.jitter = t.delay+l.Delay, t.jitter+l.Jitter; l.Rate != 0 {
				t.nanosPerByte += 1 / l.Rate.Bytes(time.Nanosecond)
			}
		}
		transits = append(transits, t)
	}

	add(0)
	for _, e := range s.Events {
		changed[e.Hop] = e.Apply(link(e.Hop))
		add(e.At)
	}
	return transits
}

func (c *flowCounter) transitAt(at time.Duration) transit {
	later := sort.Search(len(c.transits), func(i int) bool { return c.transits[i].since > at })
	return c.transits[max(later-1, 0)]
}

// quietTime returns how long the flow may go without an arrival while some of its
// packets are still on their way.
func (c *flowCounter) quietTime() time.Duration { return namespaces.QuietTime + c.delay }

// keepsItsPath reports whether no event moves the flow or cuts it off.
func (c *flowCounter) keepsItsPath() bool {
	routes := c.parts[0].Routes
	return len(routes) == 1 && routes[0].There != nil
}

// window returns the window that holds a time of the run, or uncounted.
func (c *flowCounter) window(at time.Duration) uint16 {
	if at < c.scenario.WarmUp || at >= c.scenario.Duration {
		return uncounted
	}
	return uint16((at - c.scenario.WarmUp) / c.scenario.Window)
}

// count adds to a part's total and to one of its windows, and reports whether both exist.
func (c *flowCounter) count(part int, window uint16, t result.Tally) bool {
	if part >= len(c.parts) || int(window) >= len(c.parts[part].Windows) {
		return false
	}
	c.parts[part].Add(t)
	c.parts[part].Windows[window].Add(t)
	return true
}

func (c *flowCounter) sent(part int, window uint16) { c.count(part, window, result.Tally{Sent: 1}) }

// A delivery is a packet that has reached the end of its flow.
type delivery struct {
	at    time.Time
	delay time.Duration
	frame int // its size in bytes
	tos   uint8
}

func (c *flowCounter) delivered(part int, window uint16, d delivery) {
	onLinks := c.transitAt(d.at.Sub(c.start) - d.delay).of(d.frame)
	t := result.Tally{Delivered: 1, Bytes: uint64(d.frame), Delay: float64(d.delay), Wait: float64(max(d.delay-onLinks, 0))}
	if aqm.ECN(d.tos)&aqm.CE == aqm.CE {
		t.Marked = 1
	}
	if c.count(part, window, t) {
		c.parts[part].Delays.Add(d.delay, 1)
	}
}

// received counts bytes of data that a TCP receiver could read at the given time.
func (c *flowCounter) received(bytes int, at time.Time) {
	c.count(0, c.window(at.Sub(c.start)), result.Tally{Payload: uint64(bytes)})
}

// tos returns the TOS byte of one of the flow's classes.
func (c *flowCounter) tos(part int) uint8 {
	tos := uint8(c.scenario.Codepoint(c.Classes[part])) << 2
	if c.ECN && !c.IsTCP() { // TCP sets the ECN bits itself
		tos |= uint8(aqm.ECT0)
	}
	return tos
}
