//go:build linux

package pipeline

import (
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/link"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/stats"
)

// maxBacklog is the most packets that can wait for room in a ring. One step can make more
// packets than it took, by splitting a super-packet or by releasing the packets held for a
// neighbour.
const maxBacklog = 4096

// An Output is the part of a classify stage that is the same for every way of forwarding.
// It hands each packet to the queue stage (queue.go) of the worker that owns its port.
type Output struct {
	*account.Counters
	Now   time.Duration // of this step
	Table *fib.Table    // of this step

	classes  dscp.Map
	rules    edgeRules
	segments hdr.Segments // of the super-packet last given to PlanSegments
	ports    []outputPort
	rings    []*port.Ring   // by worker
	backlog  []*port.Packet // waiting, in order, for room in their rings
}

// An outputPort is what the classify stage keeps for a port.
type outputPort struct {
	link       *link.Parameters
	ring       *port.Ring
	hasCarrier bool
	hasRules   bool
	ingress    uint8 // see ingressByPort
	seen       CarriersSeen
}

func newOutput(s *stages, counters *account.Counters, rings []*port.Ring) Output {
	o := Output{
		Counters: counters, classes: settings.ClassMap(s.Config), rules: newEdgeRules(s, counters),
		ports: account.Padded[outputPort](len(s.links)), rings: rings, backlog: make([]*port.Packet, 0, maxBacklog),
	}
	ingress := ingressByPort(s.Config)
	for i, l := range s.links {
		o.ports[i] = outputPort{
			link: &l.Parameters, ring: rings[workerOf(s.Config, i)], hasCarrier: l.Port.Carrier.Type != carrier.None, hasRules: len(l.Rules) > 0,
			ingress: ingress[i],
		}
	}
	return o
}

// Class returns the class of a packet's codepoint.
func (o *Output) Class(ip hdr.IP) uint8 { return uint8(o.classes.Class(dscp.Codepoint(ip.DSCP()))) }

// MTU returns the longest packet like this one that a port can send with its carrier added.
// The caller raises that to the least that IPv6 allows.
func (o *Output) MTU(out int, ip hdr.IP) int {
	mtu := o.Table.Links[out].MTU
	if p := &o.ports[out]; p.hasCarrier {
		mtu -= carrier.Length(&p.link.Port.Carrier, ip)
	}
	return mtu
}

// Pass sends on a packet that fits its link, and has its next hop's link address.
func (o *Output) Pass(p *port.Packet) {
	out := &o.ports[p.Meta.Out]
	if out.hasCarrier {
		out.link.MakeRoomForCarrier(p, o.Table.Links[p.Meta.Out].MTU, o.Counters)
	}

	switch {
	case len(o.backlog) == 0 && out.ring.Put(p):
	case len(o.backlog) < cap(o.backlog):
		o.backlog = append(o.backlog, p)
	default:
		o.Drop(p, p.Meta.Out, stats.NoBuffer)
	}
}

// Blocked reports whether packets wait for room in a ring. No new packet should be begun then.
func (o *Output) Blocked() bool { return len(o.backlog) > 0 }

// passBacklog moves waiting packets to their rings, and reports whether it moved any.
func (o *Output) passBacklog() bool {
	n := 0
	for n < len(o.backlog) && o.ports[o.backlog[n].Meta.Out].ring.Put(o.backlog[n]) {
		n++
	}
	o.backlog = o.backlog[:copy(o.backlog, o.backlog[n:])]
	return n > 0
}

func (o *Output) flush() {
	for _, ring := range o.rings {
		ring.Flush()
	}
}
