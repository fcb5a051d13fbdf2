//go:build linux

package dataplane

import (
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/stats"
)

// localDelivery deals with the packets that go to the kernel: those for the router
// itself, and those for interfaces that are not ports.
type localDelivery struct {
	*counters
	*view
	control controlPlane
}

// deliver lets go of one for the router. The kernel has its own copy, but cannot read that if it
// is in a shim.
func (l *localDelivery) deliver(p *port.Packet) {
	ip, in := hdr.IP(p.Bytes()), p.Meta.In
	from, to := ip.Routable()

	switch {
	case !p.Meta.Shimmed && (l.view.ports[in].tapped || ip.Destination().IsMulticast()):
		l.leaveToKernel(p)
	case l.view.ports[in].tun: // the kernel has no way back to a host there
		l.drop(p, in, stats.NotDelivered)

	// It is in a shim, or for an address that the XDP program is about to learn. It will
	// seem to come from the loopback interface, where the kernel makes none of these checks.
	case p.Meta.Shimmed && l.view.ports[in].carrier.Type != CarrierShim || !from || !to || l.table.From(ip).Kind == fib.Local:
		l.drop(p, in, stats.Martian)
	default:
		l.handOver(p, stats.NotDelivered)
	}
}

// handOver gives the kernel a packet to route, and counts it as dropped if the kernel refuses.
func (l *localDelivery) handOver(p *port.Packet, reason stats.Reason) {
	if port.FinishChecksum(p); l.control.Deliver(p.Bytes()) {
		l.leaveToKernel(p)
	} else {
		l.drop(p, p.Meta.In, reason)
	}
}

// kernelWouldForward reports whether a packet may go by way of the kernel to an interface
// that is not a port. With its forwarding off, Linux keeps such an interface apart.
func (l *localDelivery) kernelWouldForward(p *port.Packet) bool {
	ip, link := hdr.IP(p.Bytes()), &l.table.Links[p.Meta.In]
	if l.view.ports[p.Meta.In].tun && l.table.From(ip).Kind == fib.Local {
		return false // the kernel has just sent it here, and would again
	}
	return ip.Is4() && link.Forwards4 || !ip.Is4() && link.Forwards6
}
