//go:build linux

package forward

import (
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/stats"
)

// localDelivery deals with the packets that go to the kernel: those for the router
// itself, and those for interfaces that are not ports.
type localDelivery struct{ *view }

// deliver disposes of a packet addressed to the router. Usually the kernel has its own
// copy, and this one is freed. If the kernel has none, or cannot read it because of a shim,
// the packet is injected into the kernel.
func (l *localDelivery) deliver(p *port.Packet) {
	ip, in := hdr.IP(p.Bytes()), p.Meta.In
	from, to := ip.Routable()

	switch {
	case !p.Meta.Shimmed && (l.ports[in].kernelGetsCopy || ip.Destination().IsMulticast()):
		l.LeaveToKernel(p)
	case l.ports[in].tun: // the kernel has no way back to a host there
		l.Drop(p, in, stats.NotDelivered)

	// The packet came in a shim, or is for a new address that the XDP program has not
	// learnt yet. An injected packet seems to come from the loopback interface, where the
	// kernel does not check for martians, so the checks are made here.
	case p.Meta.Shimmed && !l.ports[in].shim || !from || !to || l.Table.From(ip).Kind == fib.Local:
		l.Drop(p, in, stats.Martian)
	default:
		l.injectIntoKernel(p, stats.NotDelivered)
	}
}

// injectIntoKernel gives the kernel a packet to route, and counts it as dropped if the kernel refuses.
func (l *localDelivery) injectIntoKernel(p *port.Packet, reason stats.Reason) {
	if port.FinishChecksum(p); l.control.Deliver(p.Bytes()) {
		l.LeaveToKernel(p)
	} else {
		l.Drop(p, p.Meta.In, reason)
	}
}

// kernelWouldForward reports whether a packet may be injected into the kernel, to leave by
// an interface that is not a port. If the kernel's forwarding is off, the operator means
// that interface to be isolated.
func (l *localDelivery) kernelWouldForward(p *port.Packet) bool {
	ip, link := hdr.IP(p.Bytes()), &l.Table.Links[p.Meta.In]
	if l.ports[p.Meta.In].tun && l.Table.From(ip).Kind == fib.Local {
		return false // the kernel has just sent it here, and would again
	}
	return ip.Is4() && link.Forwards4 || !ip.Is4() && link.Forwards6
}
