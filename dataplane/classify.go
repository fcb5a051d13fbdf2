package dataplane

import (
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
	carriers   []Carrier // by port
	tun        []bool
	rules      [][]edgeRule
	seen       []sighting
	labeller   *aqm.Labeller
	control    controlPlane
	in, out    *port.Ring

	// Without a salt of its own, a router would choose among paths just as the
	// one before it did, and leave some of them idle.
	salt uint32

	now     time.Duration // of this step
	table   *fib.Table    // of this step
	backlog []*port.Packet

	neighbours neighbourWait
	icmpBudget icmpBudget
}

func newClassifier(config Config, l ledger, control controlPlane, requests *microengine.Ring[fib.NextHop], in, out *port.Ring) *classifier {
	c := &classifier{
		ledger:     l,
		classes:    config.classMap(),
		codepoints: config.firstCodepoints(),
		traits:     config.Classes,
		seen:       make([]sighting, len(config.Ports)),
		control:    control,
		in:         in,
		out:        out,
		backlog:    make([]*port.Packet, 0, maxBacklog),
	}
	c.neighbours.requests = requests
	for _, p := range config.Ports {
		c.carriers, c.tun = append(c.carriers, p.Carrier), append(c.tun, p.IO == IOTUN)
		c.rules = append(c.rules, newEdgeRules(config, p.Rules))
	}
	return c
}

func (c *classifier) Step(now time.Duration) bool {
	table := c.control.Table()
	changed := table != c.table
	c.now, c.table = now, table

	worked := c.passBacklog()
	if c.reviewAwaited(changed) {
		worked = true
	}
	for n := 0; n < port.BatchSize && len(c.backlog) == 0 && !c.out.Full(); n++ {
		p, ok := c.in.Take()
		if !ok {
			break
		}
		c.route(p)
		worked = true
	}
	c.in.Release()
	c.out.Flush()
	c.neighbours.requests.Flush()
	return worked
}

// route decides whether a packet goes on.
func (c *classifier) route(p *port.Packet) {
	ip, in := hdr.IP(p.Bytes()), p.Meta.In
	c.classify(p)
	longest, sound := c.measure(p)

	destination := ip.Destination()
	route := c.table.Lookup(destination)
	switch {
	case c.table.Links[in].Index == 0 && !c.tun[in]:
		c.leaveToKernel(p) // the interface has been renamed, and is no longer the port
	case route.Kind == fib.Local || destination.IsMulticast() || destination == limitedBroadcast:
		c.deliver(p)
	case !routable(destination) || !c.believable(ip.Source(), in):
		c.refuseMartian(p)
	case !ip.OptionsAllowForwarding():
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
	c.condition(p)
	if seen := &c.seen[p.Meta.In]; p.Meta.Carried {
		seen.own++
	} else {
		seen.none++
	}

	if p.Meta.Offload.SegmentSize != 0 {
		c.segment(p, hop, mtu)
	} else {
		c.fit(p, hop, mtu)
	}
}

// mtu returns the longest packet that leaves room for the port's carrier.
func (c *classifier) mtu(ip hdr.IP, route *fib.Route, out int) int {
	mtu := c.table.Links[out].MTU - c.carriers[out].length(ip)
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
	c.label(p)
	c.makeRoomForCarrier(p)

	switch {
	case len(c.backlog) == 0 && c.out.Put(p):
	case len(c.backlog) < cap(c.backlog):
		c.backlog = append(c.backlog, p)
	default:
		c.drop(p, p.Meta.Out, stats.NoBuffer)
	}
}

func (c *classifier) makeRoomForCarrier(p *port.Packet) {
	ip, carrier := hdr.IP(p.Bytes()), &c.carriers[p.Meta.Out]
	n := carrier.length(ip)
	if n > 0 && (len(ip)+n > c.table.Links[p.Meta.Out].MTU || !carrier.fits(ip)) {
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
	s.InFlight += uint64(len(c.backlog))
	for i := range c.neighbours.count {
		s.InFlight += uint64(c.neighbours.awaited[i].count)
	}
}
