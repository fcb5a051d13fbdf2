//go:build linux

package dataplane

import (
	"net/netip"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/stats"
)

// toAll reports whether a destination is a group's, or every host's.
func toAll(destination netip.Addr) bool {
	return destination.IsMulticast() || destination == limitedBroadcast
}

// impersonates reports whether a packet claims a source that is the router's. Only
// its own kernel, behind a TUN port, sends from its IPv4 addresses, and nobody from
// a broadcast address.
func (c *classifier) impersonates(ip hdr.IP, in uint8) bool {
	return ip.Is4() && !c.faces[in].tun && c.table.From(ip).Kind == fib.Local
}

// deliver lets go of a packet for the router itself. The kernel has its own
// copy, but cannot read that if it is in a shim.
func (c *classifier) deliver(p *port.Packet) {
	ip, in := hdr.IP(p.Bytes()), p.Meta.In
	from, to := ip.Routable()

	switch {
	case !p.Meta.Shimmed && (c.faces[in].tapped || ip.Destination().IsMulticast()):
		c.leaveToKernel(p)
	case !p.Meta.Shimmed: // from a TUN port, or for an address that the XDP program is about to learn
		c.drop(p, in, stats.NotDelivered)

	// It will seem to come from the loopback interface, where the kernel makes
	// none of these checks.
	case c.faces[in].carrier.Type != CarrierShim || !from || !to || c.table.From(ip).Kind == fib.Local:
		c.drop(p, in, stats.Martian)
	default:
		if port.FinishChecksum(p); c.control.Deliver(ip) {
			c.leaveToKernel(p)
		} else {
			c.drop(p, in, stats.NotDelivered)
		}
	}
}
