//go:build linux

package dataplane

import (
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// classifier is the classify stage. What it passes on fits its link, and has a
// class, a port and a next hop. A packet goes through its parts in this order:
//
//  1. routing decides whether it goes on, and by which next hop (route.go). One that
//     does not may be answered by icmp (icmp.go), or be for the router (local.go).
//     Where the kernel forwards, egress takes its place (egress.go).
//  2. rules re-mark it, at an edge (condition.go).
//  3. splitter cuts it into segments or fragments, if it must (split.go).
//  4. neighbours finds the next hop's link address, or waits for it (neighbour.go).
//  5. output puts it on the ring to its port's queue (output.go).
type classifier struct {
	counters
	control controlPlane
	view    view

	routing    routing
	egress     *egress // nil unless the kernel forwards
	icmp       icmpSender
	rules      edgeRules
	splitter   splitter
	neighbours neighbourQueue
	output     output

	carriers []carrierStats // by port

	// The packets that have been taken, and the routes of those still to be done.
	in        merger
	batch     [port.BatchSize]*port.Packet
	routes    [port.BatchSize]*fib.Route
	next, end int
}

// A view is what all parts of a classifier read, and none of them writes.
type view struct {
	now      time.Duration // of this step
	table    *fib.Table    // of this step
	ports    []portState
	ipsec    bool // the table has policies
	byKernel bool

	// Without a salt of its own, a router would choose among paths just as the
	// one before it did, and leave some of them idle.
	salt uint32
}

// A portState is what the stage knows of a port.
type portState struct {
	carrier      Carrier
	carries      bool
	hasRules     bool
	tun          bool
	noNeighbours bool // its packets need no link address, or have theirs
	tapped       bool // the kernel has its own copy of what comes in
	gsoBytes     int  // see Port.gsoBytes

	// From the table.
	mtu     int
	absent  bool // no Ethernet interface has its name
	filters bool // the kernel has settings that shut some packets out
}

// update begins a step.
func (v *view) update(now time.Duration, table *fib.Table) {
	v.now, v.table = now, table
	for i := range v.ports {
		s, link := &v.ports[i], &table.Links[i]
		s.mtu, s.absent, s.filters = link.MTU, link.Index == 0 && !s.tun, link.ReversePath != 0 || link.NoIPv6
	}
	v.ipsec = len(table.IPsec.Out)+len(table.IPsec.Forward) > 0
}

// newClassifier returns one that reads the receivers' rings, and has a ring to each
// worker's queue stage.
func newClassifier(p *pipeline, own counters, out []*port.Ring, requests *microengine.Ring[fib.NextHop]) *classifier {
	c := &classifier{counters: own, control: p.control, in: p.mergeRings(own.slot)}
	c.view.byKernel, c.carriers = p.config.Forwarding == ForwardingKernel, padded[carrierStats](len(p.ports))
	c.view.ports = padded[portState](len(p.ports))
	for i, config := range p.config.Ports {
		c.view.ports[i] = portState{
			carrier: config.Carrier, carries: config.Carrier.Type != CarrierNone, hasRules: len(config.Rules) > 0,
			noNeighbours: config.IO == IOTUN || c.view.byKernel,
			tun:          config.IO == IOTUN, tapped: config.IO == IOAFPacket, gsoBytes: gsoBytes(config),
		}
	}
	counters, view, classes := &c.counters, &c.view, settings.ClassMap(p.config)

	c.output = newOutput(p.config, counters, view, out)
	c.neighbours = newNeighbourQueue(counters, view, &c.output, requests)
	local := &localDelivery{counters: counters, view: view, control: p.control}
	c.rules = newEdgeRules(p.config, counters)
	c.splitter = splitter{counters: counters, view: view, neighbours: &c.neighbours, rules: &c.rules, local: local}
	c.icmp = icmpSender{counters: counters, view: view, classes: &classes, control: p.control, limit: p.icmpLimit, neighbours: &c.neighbours}
	c.routing = routing{
		counters: counters, view: view, classes: &classes, icmp: &c.icmp, rules: &c.rules, splitter: &c.splitter, neighbours: &c.neighbours,
		local: local, carriers: c.carriers,
	}
	if view.byKernel {
		c.egress = &egress{counters: counters, view: view, classes: &classes, icmp: &c.icmp, rules: &c.rules, splitter: &c.splitter, carriers: c.carriers}
	}
	return c
}

func (c *classifier) Step(now time.Duration) bool {
	table := c.control.Table()
	changed := table != c.view.table
	c.view.update(now, table)

	worked := c.output.passBacklog()
	// Resolved packets go first. Otherwise an ICMP error about one that has waited
	// too long could be sent before packets that arrived earlier.
	if changed && c.neighbours.sendResolved() {
		worked = true
	}
	if c.neighbours.retryOrExpire(&c.icmp) {
		worked = true
	}

	if c.next == c.end {
		c.next, c.end = 0, c.in.take(c.cache, &c.batch)
	}
	// The lookups have a loop to themselves so that, in a large table, the CPU waits
	// for the memory of several at once.
	batch := c.batch[c.next:c.end]
	for i, p := range batch {
		c.routes[i] = table.To(p.Bytes())
	}
	for i := 0; i < len(batch) && len(c.output.backlog) == 0; i++ {
		if c.egress != nil {
			c.egress.pass(batch[i])
		} else {
			c.routing.route(batch[i], c.routes[i])
		}
		c.next++
		worked = true
	}
	c.output.flush()
	c.neighbours.requests.Flush()
	return worked
}

func (c *classifier) Idle(w *microengine.Wait) {
	if len(c.neighbours.pending) > 0 {
		w.Until(c.neighbours.nextDue)
	}
}

func (c *classifier) report(s *stats.Snapshot) {
	c.counters.report(s)
	s.InFlight += c.in.held() + uint64(c.end-c.next+len(c.output.backlog))
	s.InFlight += uint64(c.neighbours.held.count)
	c.rules.report(s)
}
