//go:build linux

package dataplane

import (
	"net/netip"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// maxBacklog bounds the packets that one step can make beyond the room in the
// ring: the pieces of a super-packet, or those freed by resolved neighbours.
const maxBacklog = 4096

// classifier is the classify stage. What it passes on fits its link, and has a
// class, a port and a next hop. Its rarer work is in split.go, neighbour.go,
// icmp.go, condition.go and label.go.
type classifier struct {
	ledger
	classes    dscp.Map
	codepoints []dscp.Codepoint // by class
	traits     []Class
	faces      []face // by port
	labeller   *aqm.Labeller
	control    controlPlane
	in         []*port.Ring // from each receiver
	out        *port.Ring

	// Without a salt of its own, a router would choose among paths just as the
	// one before it did, and leave some of them idle.
	salt uint32

	now     time.Duration // of this step
	table   *fib.Table    // of this step
	backlog []*port.Packet

	// The packets that have been taken, and the routes to their destinations.
	batch     [port.BatchSize]*port.Packet
	routes    [port.BatchSize]*fib.Route
	next, end int

	segments hdr.Segments // of the super-packet in hand

	neighbours neighbourWait
	icmpBudget icmpBudget
}

// A face is what the stage knows of a port.
type face struct {
	carrier Carrier
	rules   []edgeRule
	seen    carrierStats
	tun     bool
	tapped  bool // the kernel has its own copy of what comes in
	whole   bool // super-packets may leave unsplit

	// The next hop used last. Most packets go to one of a few routers.
	hop       netip.Addr
	neighbour *fib.Neighbour
}

func newClassifier(config Config, l ledger, control controlPlane, requests *microengine.Ring[fib.NextHop], in []*port.Ring, out *port.Ring) *classifier {
	c := &classifier{
		ledger:     l,
		classes:    config.classMap(),
		codepoints: config.firstCodepoints(),
		traits:     config.Classes,
		control:    control,
		in:         in,
		out:        out,
		backlog:    make([]*port.Packet, 0, maxBacklog),
	}
	c.neighbours.requests = requests
	for _, p := range config.Ports {
		c.faces = append(c.faces, face{
			carrier: p.Carrier, rules: newEdgeRules(config, p.Rules), tun: p.IO == IOTUN, tapped: p.IO == IOAFPacket,
			whole: p.offloads() && p.Rate == 0 && p.Delay == 0 && p.Carrier.Type == CarrierNone,
		})
	}
	return c
}

func (c *classifier) Step(now time.Duration) bool {
	table := c.control.Table()
	changed := table != c.table
	c.now, c.table = now, table
	for i := 0; changed && i < len(c.faces); i++ {
		c.faces[i].hop = netip.Addr{}
	}

	worked := c.passBacklog()
	if c.reviewAwaited(changed) {
		worked = true
	}
	if c.next == c.end {
		c.takeBatch()
	}
	c.lookUp()
	for ; c.next < c.end && len(c.backlog) == 0 && !c.out.Full(); c.next++ {
		c.route(c.batch[c.next], c.routes[c.next])
		worked = true
	}
	c.out.Flush()
	c.neighbours.requests.Flush()
	return worked
}

func (c *classifier) takeBatch() {
	for c.next, c.end = 0, 0; c.end < len(c.batch); c.end++ {
		in := c.in[0]
		if len(c.in) > 1 {
			in = c.earliest()
		}
		p, ok := in.Take()
		if !ok {
			break
		}
		c.batch[c.end] = p
	}
	for _, in := range c.in {
		in.Release()
	}
}

// lookUp has a loop to itself so that, in a large table, the CPU waits for the
// memory of several lookups at once.
func (c *classifier) lookUp() {
	for i := c.next; i < c.end; i++ {
		c.routes[i] = c.table.To(c.batch[i].Bytes())
	}
}

// earliest returns the ring whose next packet came first.
func (c *classifier) earliest() *port.Ring {
	first, at := c.in[0], never
	for _, in := range c.in {
		if p, ok := in.Peek(); ok && p.Meta.Arrival < at {
			first, at = in, p.Meta.Arrival
		}
	}
	return first
}

// route decides whether a packet goes on.
func (c *classifier) route(p *port.Packet, route *fib.Route) {
	ip, in := hdr.IP(p.Bytes()), p.Meta.In
	c.classify(p)
	longest, sound := len(ip), true
	if p.Meta.Offload.ChecksumStart != 0 || p.Meta.Offload.SegmentSize != 0 {
		longest, sound = c.measure(p)
	}

	from, to := ip.Routable()
	switch {
	case c.table.Links[in].Index == 0 && !c.faces[in].tun:
		c.leaveToKernel(p) // the interface has been renamed, and is no longer the port
	case route.Kind == fib.Local || !to && toAll(ip.Destination()):
		c.deliver(p)
	case !from || !to || c.impersonates(ip, in):
		c.refuseMartian(p)
	case ip.HasOptions() && !ip.OptionsAllowForwarding():
		c.drop(p, in, stats.BadOption)
	case !sound:
		c.drop(p, in, stats.BadOffload)
	case route.Kind != fib.Forward:
		c.refuse(p, route.Kind)
	case ip.TTL() <= 1:
		c.answer(p, hdr.TimeExceeded, 0)
		c.drop(p, in, stats.TTLExceeded)
	default:
		c.forward(p, route, longest)
	}
}

func (c *classifier) classify(p *port.Packet) {
	ip := hdr.IP(p.Bytes())
	p.Meta.Class = uint8(c.classes.Class(dscp.Codepoint(ip.DSCP())))
	p.Meta.Flow = ip.FlowHash()
}

// forward sends a packet along a route. Its longest segment has the given length.
func (c *classifier) forward(p *port.Packet, route *fib.Route, longest int) {
	ip := hdr.IP(p.Bytes())
	hop := route.NextHop(ip.Destination(), p.Meta.Flow^c.salt)
	if hop.Port == fib.NoPort {
		c.drop(p, p.Meta.In, stats.NotAPort)
		return
	}
	p.Meta.Out = uint8(hop.Port)

	mtu := c.mtu(ip, route, hop.Port)
	if longest > mtu && !ip.CanFragment() {
		c.answer(p, hdr.TooBig, mtu)
		c.drop(p, p.Meta.Out, stats.TooBig)
		return
	}
	ip.DecrementTTL()
	in := &c.faces[p.Meta.In]
	if len(in.rules) > 0 {
		c.condition(p)
	}
	if p.Meta.Carried {
		in.seen.own++
	} else {
		in.seen.none++
	}

	switch {
	case p.Meta.Offload.SegmentSize == 0:
		c.fit(p, hop, mtu)
	case longest <= mtu && c.keepWhole(p, hop):
		c.address(p, hop)
	default:
		c.segment(p, hop, mtu)
	}
}

// mtu returns the longest packet that leaves room for the port's carrier.
func (c *classifier) mtu(ip hdr.IP, route *fib.Route, out int) int {
	mtu := c.table.Links[out].MTU
	if carrier := &c.faces[out].carrier; carrier.Type != CarrierNone {
		mtu -= carrier.length(ip)
	}
	if route.MTU != 0 {
		mtu = min(mtu, route.MTU)
	}
	if !ip.Is4() {
		// A host will not go lower, so such a packet goes without its carrier.
		mtu = max(mtu, hdr.MinIPv6MTU)
	}
	return mtu
}

// pass hands a packet to the queue stage.
func (c *classifier) pass(p *port.Packet, to hdr.MAC) {
	p.Meta.To, p.Meta.From = to, c.table.Links[p.Meta.Out].MAC
	if c.labeller != nil && !p.Meta.Labelled {
		c.label(p)
	}
	if c.faces[p.Meta.Out].carrier.Type != CarrierNone {
		c.makeRoomForCarrier(p)
	}

	switch {
	case len(c.backlog) == 0 && c.out.Put(p):
	case len(c.backlog) < cap(c.backlog):
		c.backlog = append(c.backlog, p)
	default:
		c.drop(p, p.Meta.Out, stats.NoBuffer)
	}
}

func (c *classifier) makeRoomForCarrier(p *port.Packet) {
	ip, carrier := hdr.IP(p.Bytes()), &c.faces[p.Meta.Out].carrier
	n := carrier.length(ip)
	if n > 0 && (len(ip)+n > c.table.Links[p.Meta.Out].MTU || !carrier.fits(ip) || p.Meta.SegmentHeader != 0) {
		c.ports[p.Meta.Out].CarriersOmitted++
		n = 0
	}
	p.Meta.CarrierLen = uint8(n)
}

func (c *classifier) passBacklog() bool {
	n := 0
	for n < len(c.backlog) && c.out.Put(c.backlog[n]) {
		n++
	}
	c.backlog = c.backlog[:copy(c.backlog, c.backlog[n:])]
	return n > 0
}

func (c *classifier) Idle(w *microengine.Wait) {
	for i := range c.neighbours.count {
		w.Until(c.neighbours.awaited[i].askAgain)
	}
}

func (c *classifier) report(s *stats.Snapshot) {
	c.ledger.report(s)
	s.InFlight += uint64(c.end - c.next + len(c.backlog))
	for i := range c.neighbours.count {
		s.InFlight += uint64(c.neighbours.awaited[i].count)
	}
}
