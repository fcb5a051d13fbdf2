//go:build linux

package forward

import (
	"github.com/prorata-router/prorata/dataplane/internal/pipeline"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

type egressForwarding struct {
	ControlPlane
	icmpLimit *icmpLimit
}

func (f egressForwarding) NewForwarder(out *pipeline.Output, _ *microengine.Engine) (pipeline.Forwarder, microengine.Stage) {
	return &egress{Output: out, icmp: icmpErrors{Output: out, control: f.ControlPlane, limit: f.icmpLimit}}, nil
}

// egress is one worker's forwarder where the kernel forwards. The kernel has already
// chosen the port and the link addresses, and has lowered the TTL. The packet's tag says
// which edge rule it matched.
type egress struct {
	*pipeline.Output
	icmp icmpErrors
}

func (e *egress) Forward(batch []*port.Packet) (taken int, worked bool) {
	for ; taken < len(batch) && !e.Blocked(); taken++ {
		e.pass(batch[taken])
	}
	return taken, false
}

// pass classifies a packet, applies its edge rule, and sends it on to the queue.
func (e *egress) pass(p *port.Packet) {
	ip := hdr.IP(p.Bytes())
	p.Meta.Class, p.Meta.Flow = e.Class(ip), ip.FlowHash()
	longest, validOffload := e.PlanSegments(p)

	// The kernel has fitted the packet to the interface, but knows nothing of the carrier.
	mtu := pathMTU(ip, e.MTU(int(p.Meta.Out), ip), 0)
	switch {
	case !validOffload:
		e.Drop(p, p.Meta.In, stats.BadOffload)
		return
	case longest > mtu && !ip.CanFragment():
		e.icmp.sendByKernel(p, hdr.TooBig, mtu)
		e.Drop(p, p.Meta.Out, stats.TooBig)
		return
	}

	var metered *pipeline.Rule
	if p.Meta.Tag != 0 {
		e.CountCarrier(p)
		metered = e.ApplyRule(p, p.Meta.Tag.Rule())
	}
	if metered == nil && e.KeepWhole(p, mtu) {
		e.Pass(p)
	} else {
		e.Split(p, mtu, metered, e.Pass)
	}
}

func (e *egress) Idle(*microengine.Wait) {}

func (e *egress) Held() int { return 0 }

func (e *egress) Release() []pipeline.Waiting { return nil }

// Hold drops a packet from the router's own forwarding, which lacks its link address.
func (e *egress) Hold(w pipeline.Waiting) { e.Drop(w.Packet, w.Packet.Meta.Out, stats.NoNeighbour) }
