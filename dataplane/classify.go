//go:build linux

package dataplane

import (
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// classifier is the classify stage. What it passes on fits its link, and has a
// class, a port and a next hop. A packet goes through its parts in this order:
//
//  1. routing decides whether it goes on, and by which next hop (route.go). One that
//     does not may be answered by icmp (icmp.go), or be for the router (local.go).
//  2. rules re-mark it, at an edge (condition.go).
//  3. splitter cuts it into segments or fragments, if it must (split.go).
//  4. neighbours finds the next hop's link address, or waits for it (neighbour.go).
//  5. output puts it on the ring to its port's queue (output.go).
type classifier struct {
	counters
	control controlPlane
	view    view

	routing    routing
	icmp       icmpSender
	rules      edgeRules
	splitter   splitter
	neighbours neighbourQueue
	output     output

	// The packets that have been taken, and the routes of those still to be done.
	in        merger
	batch     [port.BatchSize]*port.Packet
	routes    [port.BatchSize]*fib.Route
	next, end int
}

// A view is what all parts of a classifier read, and none of them writes.
type view struct {
	now   time.Duration // of this step
	table *fib.Table    // of this step
	ports []portState

	// Without a salt of its own, a router would choose among paths just as the
	// one before it did, and leave some of them idle.
	salt uint32
}

// A portState is what the stage knows of a port.
type portState struct {
	carrier  Carrier
	carries  bool
	hasRules bool
	tun      bool
	tapped   bool // the kernel has its own copy of what comes in
	gsoBytes int  // see Port.gsoBytes

	// From the table.
	mtu    int
	absent bool // no Ethernet interface has its name
}

// update begins a step.
func (v *view) update(now time.Duration, table *fib.Table) {
	v.now, v.table = now, table
	for i := range v.ports {
		v.ports[i].mtu, v.ports[i].absent = table.Links[i].MTU, table.Links[i].Index == 0 && !v.ports[i].tun
	}
}

// newClassifier returns one that reads the receivers' rings, and has a ring to each
// worker's queue stage.
func newClassifier(p *pipeline, own counters, out []*port.Ring, requests *microengine.Ring[fib.NextHop]) *classifier {
	c := &classifier{counters: own, control: p.control, in: p.mergeRings(own.slot)}
	c.view.ports = padded[portState](len(p.ports))
	for i, config := range p.config.Ports {
		c.view.ports[i] = portState{
			carrier: config.Carrier, carries: config.Carrier.Type != CarrierNone, hasRules: len(config.Rules) > 0,
			tun: config.IO == IOTUN, tapped: config.IO == IOAFPacket, gsoBytes: config.gsoBytes(),
		}
	}
	counters, view, classes := &c.counters, &c.view, p.config.classMap()

	c.output = newOutput(p.config, counters, view, out)
	c.neighbours = neighbourQueue{
		counters: counters, view: view, output: &c.output, requests: requests, latest: padded[cachedNeighbour](len(view.ports)),
	}
	c.rules = newEdgeRules(p.config, counters)
	c.splitter = splitter{counters: counters, view: view, neighbours: &c.neighbours, rules: &c.rules}
	c.icmp = icmpSender{counters: counters, view: view, classes: &classes, control: p.control, limit: p.icmpLimit, neighbours: &c.neighbours}
	c.routing = routing{
		counters: counters, view: view, classes: &classes, icmp: &c.icmp, rules: &c.rules, splitter: &c.splitter, neighbours: &c.neighbours,
		local:    localDelivery{counters: counters, view: view, control: p.control},
		carriers: padded[carrierStats](len(view.ports)),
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
		c.routing.route(batch[i], c.routes[i])
		c.next++
		worked = true
	}
	c.output.flush()
	c.neighbours.requests.Flush()
	return worked
}

func (c *classifier) Idle(w *microengine.Wait) {
	for i := range c.neighbours.count {
		w.Until(c.neighbours.pending[i].askAgain)
	}
}

func (c *classifier) report(s *stats.Snapshot) {
	c.counters.report(s)
	s.InFlight += c.in.held() + uint64(c.end-c.next+len(c.output.backlog))
	for i := range c.neighbours.count {
		s.InFlight += uint64(c.neighbours.pending[i].count)
	}
}
