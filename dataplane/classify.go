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

// classifier is the classify stage. Each packet that it passes on has a class, an output
// port and a next hop, and fits the link's MTU. A packet goes through its parts in this
// order:
//
//  1. routing picks the next hop and lowers the TTL (route.go). A packet that cannot be
//     forwarded may get an ICMP error (icmp.go), or be for the router itself (local.go).
//     Where the kernel forwards, it has done all this, and egress.go takes this step.
//  2. rules re-mark and meter it, if it came in at an edge (condition.go).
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

	// The current batch. batch[next:end] are still to be done, and routes has their routes.
	in        merger
	batch     [port.BatchSize]*port.Packet
	routes    [port.BatchSize]*fib.Route
	next, end int
}

// A view is the read-only state that all parts of a classifier share during one step.
type view struct {
	now      time.Duration // of this step
	table    *fib.Table    // of this step
	ports    []portState
	ipsec    bool // the table has policies
	byKernel bool

	// salt is mixed into the multipath hash. Without it, each router would split flows
	// exactly as the one before it did, and some paths would stay idle.
	salt uint32
}

// A portState is what the classify stage needs to know about a port.
type portState struct {
	carrier        Carrier
	hasCarrier     bool
	hasRules       bool
	tun            bool
	noNeighbours   bool // its packets need no neighbour lookup
	kernelGetsCopy bool // the kernel also receives each frame, as with a packet socket
	gsoBytes       int  // see the function gsoBytes

	// These are copied from the forwarding table at each step.
	mtu     int
	absent  bool // no Ethernet interface has its name
	filters bool // rp_filter or disable_ipv6 is set on the interface
}

// update sets the time and the forwarding table for a step.
func (v *view) update(now time.Duration, table *fib.Table) {
	v.now, v.table = now, table
	for i := range v.ports {
		s, link := &v.ports[i], &table.Links[i]
		s.mtu, s.absent, s.filters = link.MTU, link.Index == 0 && !s.tun, link.ReversePath != 0 || link.NoIPv6
	}
	v.ipsec = len(table.IPsec.Out)+len(table.IPsec.Forward) > 0
}

// newClassifier returns a classify stage that reads its worker's receive stages. out has a
// ring to the queue stage of each worker.
func newClassifier(p *pipeline, own counters, out []*port.Ring, requests *microengine.Ring[fib.NextHop]) *classifier {
	c := &classifier{counters: own, control: p.control, in: p.mergeRings(own.slot)}
	c.view.byKernel, c.carriers = p.config.Forwarding == ForwardingKernel, padded[carrierStats](len(p.ports))
	c.view.ports = padded[portState](len(p.ports))
	for i, config := range p.config.Ports {
		c.view.ports[i] = portState{
			carrier: config.Carrier, hasCarrier: config.Carrier.Type != CarrierNone, hasRules: len(config.Rules) > 0,
			noNeighbours: config.IO == IOTUN || c.view.byKernel,
			tun:          config.IO == IOTUN, kernelGetsCopy: config.IO == IOAFPacket, gsoBytes: gsoBytes(config),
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
	// The route lookups have a loop of their own. In a large table each one misses the
	// CPU's cache, and in a short loop the CPU overlaps those waits.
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
