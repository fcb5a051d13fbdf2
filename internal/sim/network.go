package sim

import (
	"slices"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/internal/scenario/traffic"
)

// A network is the state of one run.
type network struct {
	scenario *scenario.Scenario
	outcome  *result.Outcome

	senders []sender
	links   []*link
	events  *traffic.EventQueue // when each link next has a packet for another

	journeys slab[journey] // by the packets' IDs
	messages slab[message]
	messaged uint64 // messages ever begun
}

// A sender is the network's side of a source.
type sender struct {
	route   *route
	index   int // within its flow
	hash    uint32
	message uint32 // the one that it is sending; 0 for none
}

// A route is a flow's way.
type route struct {
	flow  *scenario.Flow
	parts []*result.FlowOutcome // by class of the flow
	hops  []*link               // up to the last that has a queue
	rest  time.Duration         // the delay of the links after those
}

// builder makes a network, with only the links that flows take.
type builder struct {
	*network
	job       result.Job
	byHop     map[scenario.Hop]*link
	labellers map[string]*aqm.Labeller // by node; nil without SURF
}

func newNetwork(job result.Job) (*network, error) {
	s := job.Scenario
	b := builder{network: &network{scenario: s, outcome: result.New(job)}, job: job, byHop: map[scenario.Hop]*link{}}
	if s.NeedsLabels() {
		b.labellers = map[string]*aqm.Labeller{}
	}

	paths, parts := s.Paths(), b.outcome.ByFlow()
	for i := range s.Flows {
		flow := &s.Flows[i]
		r, err := b.route(flow, parts[i], paths.Between(flow.From, flow.To))
		if err != nil {
			return nil, err
		}
		hashes := stream(job, forHashes, i, 0)
		for j := range flow.Count {
			b.senders = append(b.senders, sender{route: r, index: j, hash: hashes.Uint32()})
		}
	}
	b.events = traffic.NewEventQueue(len(b.links))
	return b.network, nil
}

func (b *builder) route(flow *scenario.Flow, parts []*result.FlowOutcome, path []scenario.Hop) (*route, error) {
	s, r := b.scenario, &route{flow: flow, parts: parts}
	for _, part := range r.parts {
		part.DropsAt = make([]uint64, len(path))
		if b.job.BySource {
			part.Sources = make([]result.Tally, flow.Count)
		}
	}

	// After its last queue nothing more can happen to a packet.
	for len(path) > 0 && s.Links[path[len(path)-1].Link].Rate == 0 {
		r.rest += s.Links[path[len(path)-1].Link].Delay
		path = path[:len(path)-1]
	}
	for i, hop := range path {
		l, err := b.link(hop)
		if err != nil {
			return nil, err
		}
		l.feedsOthers = l.feedsOthers || i < len(path)-1
		r.hops = append(r.hops, l)
	}
	return r, nil
}

func (b *builder) link(hop scenario.Hop) (l *link, err error) {
	if l = b.byHop[hop]; l != nil {
		return l, nil
	}
	direction := 0
	if hop.From != b.scenario.Links[hop.Link].From {
		direction = 1
	}
	if l, err = newLink(b.network, hop, stream(b.job, forLinks, hop.Link, direction)); err != nil {
		return nil, err
	}

	// As in a real network, a host labels only for a queue of its own.
	if b.labellers != nil && (l.queue != nil || slices.Contains(b.scenario.Routers, hop.From)) {
		if l.labeller, err = b.labeller(hop.From); err != nil {
			return nil, err
		}
	}
	b.byHop[hop], b.links = l, append(b.links, l)
	return l, nil
}

func (b *builder) labeller(node string) (labeller *aqm.Labeller, err error) {
	if b.labellers[node] == nil {
		var shares []aqm.Share
		for _, class := range b.scenario.Classes {
			shares = append(shares, class.Share())
		}
		b.labellers[node], err = aqm.NewLabeller(shares, settings.DefaultLabelFlows, stream(b.job, forLabels, len(b.labellers), 0))
	}
	return b.labellers[node], err
}

// runUntil lets the links hand on the packets that are due by a time.
func (n *network) runUntil(now time.Duration) {
	for i, at := n.events.First(); at <= now; i, at = n.events.First() {
		n.links[i].wake(at)
	}
}

// drain follows the packets still on their way to their ends.
func (n *network) drain() {
	const end = traffic.Never - 1
	n.runUntil(end)
	for _, l := range n.links {
		l.serve(end)
	}
}

// counts reports whether a time is in the part of the run that is measured.
func (n *network) counts(t time.Duration) bool {
	return t >= n.scenario.WarmUp && t < n.scenario.Duration
}
