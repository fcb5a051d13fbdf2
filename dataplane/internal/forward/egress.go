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
	rewrites  bool
}

func (f egressForwarding) NewForwarder(out *pipeline.Output, _ *microengine.Engine) (pipeline.Forwarder, microengine.Stage) {
	return &egress{Output: out, rewrites: f.rewrites, icmp: icmpErrors{Output: out, control: f.ControlPlane, limit: f.icmpLimit}}, nil
}

// egress is one worker's forwarder where the kernel forwards. The kernel has already chosen
// the port and lowered the TTL, and will fragment the packet if it must.
type egress struct {
	*pipeline.Output
	icmp     icmpErrors
	rewrites bool // see nfqueue.KernelRewrites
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
	if p.Meta.Offload.GSO != port.NoGSO {
		e.PlanHeldSegments(p)
	} else if mtu, over := e.overWithCarrier(p); over {
		e.icmp.sendByKernel(p, hdr.TooBig, mtu)
		e.Drop(p, p.Meta.Out, stats.TooBig)
		return
	}

	p.Meta.Unchangeable = !e.rewrites && e.AwaitsIngress(p) // a copier works only where a packet leaves
	switch {
	case p.Meta.Shaped && !e.rewrites:
		e.RemarkAgain(p)
	case p.Meta.Transit:
		e.CountCarrier(p)
		if metered := e.ApplyRules(p); metered != nil && !e.Police(p, metered) {
			return
		}
	}
	e.Pass(p)
}

// overWithCarrier reports whether a packet that may not be fragmented fits its interface, but
// not with the carrier, of which the kernel knows nothing. mtu is what would fit.
func (e *egress) overWithCarrier(p *port.Packet) (mtu int, over bool) {
	ip, out := hdr.IP(p.Bytes()), int(p.Meta.Out)
	mtu = pathMTU(ip, e.MTU(out, ip), 0)
	return mtu, port.Length(p) > mtu && port.Length(p) <= e.Table.Links[out].MTU && !ip.CanFragment()
}

func (e *egress) Idle(*microengine.Wait) {}

func (e *egress) Held() int { return 0 }

func (e *egress) Release() []pipeline.Waiting { return nil }

// Hold drops a packet from the router's own forwarding, which lacks its link address.
func (e *egress) Hold(w pipeline.Waiting) { e.Drop(w.Packet, w.Packet.Meta.Out, stats.NoNeighbour) }
