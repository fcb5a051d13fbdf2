//go:build linux

package dataplane

import (
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/stats"
)

// localDelivery deals with the packets that are for the router itself.
type localDelivery struct {
	*counters
	*view
	control controlPlane
}

// deliver lets go of one. The kernel has its own copy, but cannot read that if it
// is in a shim.
func (l *localDelivery) deliver(p *port.Packet) {
	ip, in := hdr.IP(p.Bytes()), p.Meta.In
	from, to := ip.Routable()

	switch {
	case !p.Meta.Shimmed && (l.view.ports[in].tapped || ip.Destination().IsMulticast()):
		l.leaveToKernel(p)
	case !p.Meta.Shimmed: // from a TUN port, or for an address that the XDP program is about to learn
		l.drop(p, in, stats.NotDelivered)

	// It will seem to come from the loopback interface, where the kernel makes
	// none of these checks.
	case l.view.ports[in].carrier.Type != CarrierShim || !from || !to || l.table.From(ip).Kind == fib.Local:
		l.drop(p, in, stats.Martian)
	default:
		if port.FinishChecksum(p); l.control.Deliver(ip) {
			l.leaveToKernel(p)
		} else {
			l.drop(p, in, stats.NotDelivered)
		}
	}
}
