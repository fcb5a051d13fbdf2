package dataplane

import (
	"net/netip"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/stats"
)

var limitedBroadcast = netip.AddrFrom4([4]byte{255, 255, 255, 255})

// routable reports whether an address may be forwarded to or from (RFC 1812
// section 5.3.7, RFC 4291 section 2.5). Like Linux, it lets IPv4's link-local
// addresses be, since clouds route them.
func routable(addr netip.Addr) bool {
	if addr.Is4() {
		const loopback, firstMulticast = 127, 224 // class E follows multicast
		network := addr.As4()[0]
		return network != 0 && network != loopback && network < firstMulticast
	}
	return addr.Is4In6() || addr.IsGlobalUnicast()
}

// believable reports whether a packet from this source may come in by this port.
// Only the router's own kernel, behind a TUN port, sends from the router's IPv4
// addresses, and nobody from a broadcast address.
func (c *classifier) believable(source netip.Addr, in uint8) bool {
	return routable(source) && (!source.Is4() || c.tun[in] || c.table.Lookup(source).Kind != fib.Local)
}

// deliver lets go of a packet for the router itself. The kernel has its own
// copy, but cannot read that if it is in a shim.
func (c *classifier) deliver(p *port.Packet) {
	ip, in := hdr.IP(p.Bytes()), p.Meta.In
	source, destination := ip.Source(), ip.Destination()

	switch {
	case !p.Meta.Shimmed && (!c.tun[in] || destination.IsMulticast()):
		c.leaveToKernel(p)
	case c.tun[in]:
		c.drop(p, in, stats.NotDelivered)

	// It will seem to come from the loopback interface, where the kernel makes
	// none of these checks.
	case c.carriers[in].Type != CarrierShim || !routable(destination) || !routable(source) || c.table.Lookup(source).Kind == fib.Local:
		c.drop(p, in, stats.Martian)
	default:
		if port.FinishChecksum(p); c.control.Deliver(ip) {
			c.leaveToKernel(p)
		} else {
			c.drop(p, in, stats.NotDelivered)
		}
	}
}
