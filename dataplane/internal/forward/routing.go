//go:build linux

package forward

import (
	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/nfqueue"
	"github.com/prorata-router/prorata/dataplane/internal/pipeline"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/microengine"
)

// Routing is what the forwarders keep across reloads. All workers share it.
type Routing struct {
	icmpLimit icmpLimit

	// salt is mixed into the multipath hash. Without it, each router would split flows
	// exactly as the one before it did, and some paths would stay idle.
	salt uint32
}

// NewRouting returns one that spreads flows over paths by the given random number.
func NewRouting(salt uint32) *Routing { return &Routing{salt: salt} }

// For returns the forwarding of one configuration.
func (r *Routing) For(config settings.Config, control ControlPlane) pipeline.Forwarding {
	if config.Forwarding == settings.ForwardingKernel {
		return egressForwarding{ControlPlane: control, icmpLimit: &r.icmpLimit, rewrites: nfqueue.KernelRewrites()}
	}
	return ownForwarding{ControlPlane: control, shared: r, ports: config.Ports}
}

type ownForwarding struct {
	ControlPlane
	shared *Routing
	ports  []settings.Port
}

func (f ownForwarding) NewForwarder(out *pipeline.Output, background *microengine.Engine) (pipeline.Forwarder, microengine.Stage) {
	r := &router{view: view{Output: out, control: f.ControlPlane, salt: f.shared.salt, ports: account.Padded[portState](len(f.ports))}}
	for i, p := range f.ports {
		r.ports[i] = portState{tun: p.IO == settings.IOTUN, shim: p.Carrier.Type == carrier.Shim, kernelGetsCopy: p.IO == settings.IOAFPacket}
	}
	resolver := newResolver(f.ControlPlane, background)
	r.local = localDelivery{&r.view}
	r.neighbours = newNeighbourQueue(&r.view, resolver.requests)
	r.icmp = icmpSender{view: &r.view, errors: icmpErrors{Output: out, control: f.ControlPlane, limit: &f.shared.icmpLimit}, neighbours: &r.neighbours}
	return r, resolver
}

// A router is one worker's forwarder. It routes each packet (route.go), and finds its next
// hop's link address (neighbour.go). A packet that cannot be forwarded may get an ICMP error
// (icmp.go), or be for the router itself (local.go).
type router struct {
	view
	icmp       icmpSender
	local      localDelivery
	neighbours neighbourQueue

	routes [port.BatchSize]*fib.Route // of the current batch
}

// A view is what all parts of a router share.
type view struct {
	*pipeline.Output
	control ControlPlane
	salt    uint32
	ports   []portState
	seen    *fib.Table // that the ports were last updated from
	ipsec   bool       // the table has policies
}

// A portState is what a router needs to know about a port.
type portState struct {
	tun            bool // its packets need no neighbour
	shim           bool
	kernelGetsCopy bool // the kernel also receives each frame, as with a packet socket

	// These are copied from the forwarding table at each step.
	absent  bool // no Ethernet interface has its name
	filters bool // rp_filter or disable_ipv6 is set on the interface
}

// update reads the step's forwarding table, and reports whether it is a new one.
func (v *view) update() (changed bool) {
	table := v.Table
	for i := range v.ports {
		s, link := &v.ports[i], &table.Links[i]
		s.absent, s.filters = link.Index == 0 && !s.tun, link.ReversePath != 0 || link.NoIPv6
	}
	v.ipsec = table.IPsec.InUse()
	changed, v.seen = table != v.seen, table
	return changed
}

func (r *router) Forward(batch []*port.Packet) (taken int, worked bool) {
	// Resolved packets go first. Otherwise an ICMP error about one that has waited
	// too long could be sent before packets that arrived earlier.
	worked = r.update() && r.neighbours.sendResolved()
	worked = r.neighbours.retryOrExpire(r.icmp.hostUnreachable) || worked

	// The route lookups have a loop of their own. In a large table each one misses the
	// CPU's cache, and in a short loop the CPU overlaps those waits.
	table := r.Table
	for i, p := range batch {
		r.routes[i] = table.To(p.Bytes())
	}
	for ; taken < len(batch) && !r.Blocked(); taken++ {
		r.route(batch[taken], r.routes[taken])
	}
	r.neighbours.requests.Flush()
	return taken, worked
}

func (r *router) Idle(w *microengine.Wait) {
	if len(r.neighbours.pending) > 0 {
		w.Until(r.neighbours.nextDue)
	}
}

func (r *router) Held() int { return r.neighbours.held.count }

func (r *router) Release() []pipeline.Waiting { return r.neighbours.release() }

func (r *router) Hold(w pipeline.Waiting) {
	r.neighbours.hold(w.Packet, fib.NextHop{Port: int(w.Packet.Meta.Out), Addr: w.NextHop}, w.Deadline)
}
