package sim

import (
	"slices"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/internal/scenario/traffic"
)

// A builder makes a network, with only the links that flows take.
type builder struct {
	*network
	job       result.Job
	counted   map[scenario.Hop]*result.LinkOutcome
	labellers map[string]*aqm.Labeller // by node; nil if no discipline needs labels
	hosts     *link                    // see newHostLink
}

func newNetwork(job result.Job) (*network, error) {
	s := job.Scenario
	n := &network{scenario: s, outcome: result.New(job), byHop: map[scenario.Hop]*link{}}
	b := builder{network: n, job: job, counted: map[scenario.Hop]*result.LinkOutcome{}}
	for _, l := range n.outcome.Links {
		b.counted[l.Hop] = l
	}
	if s.NeedsLabels() {
		b.labellers = map[string]*aqm.Labeller{}
	}

	for i, parts := range n.outcome.ByFlow() {
		f, err := b.flow(&s.Flows[i], parts)
		if err != nil {
			return nil, err
		}
		b.addSources(i, f)
	}
	n.setEvents(s.Events)
	n.arrivals, n.timers = traffic.NewEventQueue(len(n.links)), traffic.NewEventQueue(len(n.connections))
	for _, c := range n.connections {
		c.reschedule()
	}
	return n, nil
}

func (b *builder) flow(settings *scenario.Flow, parts []*result.FlowOutcome) (f *flow, err error) {
	f = &flow{Flow: settings, parts: parts}
	hops := 1
	for _, planned := range parts[0].Routes {
		r := route{since: planned.Since}
		if r.there, err = b.path(planned.There, !f.GetsReplies() && len(b.scenario.Events) == 0); err != nil {
			return nil, err
		}
		if r.back, err = b.path(planned.Back, false); err != nil {
			return nil, err
		}
		if f.IsTCP() {
			r.back.links = append(r.back.links, b.hostLink())
		}
		f.routes, hops = append(f.routes, r), max(hops, len(planned.There))
	}

	for _, part := range parts {
		part.DropsAt = make([]uint64, hops)
		if b.job.BySource {
			part.Sources = make([]result.Tally, f.Count)
		}
	}
	b.flows = append(b.flows, f)
	return f, nil
}

func (b *builder) addSources(index int, f *flow) {
	hashes := stream(b.job, forHashes, index, 0)
	if !f.IsTCP() {
		for i := range f.Count {
			b.senders = append(b.senders, sender{flow: f, index: i, hash: hashes.Uint32()})
		}
		return
	}
	random := stream(b.job, forTimes, index, 0)
	for i := range f.Count {
		b.connections = append(b.connections, newConnection(b.network, sender{flow: f, index: i, hash: hashes.Uint32()}, random))
	}
}

func (b *builder) path(hops []scenario.Hop, countsEarly bool) (path, error) {
	p := path{cut: len(hops) == 0, countsEarly: countsEarly}
	for countsEarly && len(hops) > 0 {
		last := &b.scenario.Links[hops[len(hops)-1].Link]
		if last.Rate != 0 || last.Loss != 0 || last.Jitter != 0 {
			break
		}
		p.rest, hops = p.rest+last.Delay, hops[:len(hops)-1]
	}
	for i, hop := range hops {
		l, err := b.link(hop)
		if err != nil {
			return p, err
		}
		l.isAwaited = l.isAwaited || !countsEarly || i < len(hops)-1
		p.links = append(p.links, l)
	}
	return p, nil
}

func (b *builder) link(hop scenario.Hop) (l *link, err error) {
	if l = b.byHop[hop]; l != nil {
		return l, nil
	}
	settings, direction := b.scenario.Links[hop.Link], 0
	if hop.From != settings.From {
		direction = 1
	}
	l, err = newLink(b.network, settings, b.counted[hop], stream(b.job, forQueues, hop.Link, direction), stream(b.job, forImpairments, hop.Link, direction))
	if err != nil {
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

func (b *builder) hostLink() *link {
	if b.hosts == nil {
		b.hosts = newHostLink(b.network, stream(b.job, forHosts, 0, 0))
		b.links = append(b.links, b.hosts)
	}
	return b.hosts
}

func (b *builder) labeller(node string) (labeller *aqm.Labeller, err error) {
	if b.labellers[node] == nil {
		var shares []aqm.Share
		for _, class := range b.scenario.Classes {
			shares = append(shares, class.Share())
		}
		b.labellers[node], err = aqm.NewLabeller(shares, b.labelFlows(), stream(b.job, forLabels, len(b.labellers), 0))
	}
	return b.labellers[node], err
}

// labelFlows returns the room that a labeller needs: a router's, or less if the scenario has
// so few flows that none would be forgotten.
func (b *builder) labelFlows() int {
	const roomPerSource = 128 // for its packets and their replies, in a table that is kept sparse
	room := 0
	for i := range b.scenario.Flows {
		room += roomPerSource * b.scenario.Flows[i].Count
	}
	return min(room, settings.DefaultLabelFlows)
}
