//go:build linux

package forward

import (
	"net/netip"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/stats"
)

// route makes the forwarding decision of RFC 1812 section 5.2. It checks a packet and its
// route, and then delivers the packet locally, drops it, or calls forward.
func (r *router) route(p *port.Packet, route *fib.Route) {
	ip, in := hdr.IP(p.Bytes()), p.Meta.In
	_ = ip[hdr.IPv4Len-1] // one bounds check here saves one for each field
	p.Meta.Class, p.Meta.Flow = r.Class(ip), ip.FlowHash()
	longest, validOffload := len(ip), true
	if p.Meta.Offload.ChecksumStart != 0 || p.Meta.Offload.GSO != port.NoGSO {
		longest, validOffload = r.PlanSegments(p)
	}

	from, to := ip.Routable()
	switch {
	case r.ports[in].absent:
		r.LeaveToKernel(p) // the interface has been renamed, and is no longer the port
	case route.Kind == fib.Local || !to && isMulticastOrBroadcast(ip.Destination()):
		r.local.deliver(p)
	case r.ports[in].filters && r.isFiltered(ip, in), !from || !to || r.spoofsRouter(ip, in):
		r.dropMartian(p)
	case ip.HasOptions() && !ip.OptionsAllowForwarding():
		r.Drop(p, in, stats.BadOption)
	case !validOffload:
		r.Drop(p, in, stats.BadOffload)
	case r.AwaitsIngress(p):
		r.PassToIngress(p)
	case route.Kind != fib.Forward:
		r.dropUnroutable(p, route.Kind)
	case ip.TTL() <= 1:
		r.icmp.send(p, hdr.TimeExceeded, 0)
		r.Drop(p, in, stats.TTLExceeded)
	default:
		r.forward(p, ip, route, longest)
	}
}

// isMulticastOrBroadcast reports whether a destination is a multicast group or
// 255.255.255.255.
func isMulticastOrBroadcast(destination netip.Addr) bool {
	return destination.IsMulticast() || destination == settings.LimitedBroadcast
}

// spoofsRouter reports whether an IPv4 packet's source is one of the router's own
// addresses, or a broadcast address. A TUN port is exempt, because the router's own kernel
// sends through it.
func (r *router) spoofsRouter(ip hdr.IP, in uint8) bool {
	return ip.Is4() && !r.ports[in].tun && r.Table.FromLocal(ip)
}

// isFiltered reports whether the interface's rp_filter or disable_ipv6 rejects a packet.
func (r *router) isFiltered(ip hdr.IP, in uint8) bool {
	if link := &r.Table.Links[in]; !ip.Is4() || link.ReversePath == 0 {
		return !ip.Is4() && link.NoIPv6
	}
	return !r.Table.AcceptsSource(ip, int(in))
}

// forward picks the next hop, checks the MTU, lowers the TTL, applies the edge rules, and
// sends the packet on. longest is the length of the packet, or of its longest segment if it
// is a super-packet.
func (r *router) forward(p *port.Packet, ip hdr.IP, route *fib.Route, longest int) {
	_ = ip[hdr.IPv4Len-1]
	if r.ipsec && r.Table.IPsec.Covers(ip) {
		r.Drop(p, p.Meta.In, stats.IPsecPolicy)
		return
	}
	path := r.pathOf(route, ip)
	hop := fib.NextHop{Port: path.Port, Addr: path.Gateway}
	if !hop.Addr.IsValid() {
		hop.Addr = ip.Destination()
	}

	var mtu int
	switch {
	case hop.Port != fib.NoPort:
		p.Meta.Out, mtu = uint8(hop.Port), pathMTU(ip, r.MTU(hop.Port, ip), route.MTU)
	case r.local.kernelWouldForward(p):
		p.Meta.Out, mtu = p.Meta.In, pathMTU(ip, path.MTU, route.MTU)
	default:
		r.Drop(p, p.Meta.In, stats.NotAPort)
		return
	}
	if longest > mtu && !ip.CanFragment() {
		r.icmp.send(p, hdr.TooBig, mtu)
		r.Drop(p, p.Meta.Out, stats.TooBig)
		return
	}
	// The TTL is lowered after the checks above, so that their ICMP errors quote the packet
	// as it arrived.
	ip.DecrementTTL()
	r.CountCarrier(p)
	switch metered := r.ApplyRules(p); {
	case hop.Port == fib.NoPort:
		r.Split(p, mtu, metered, func(piece *port.Packet) { r.local.injectIntoKernel(piece, stats.NotAPort) })
	case metered == nil && longest <= mtu && (p.Meta.Offload.GSO == port.NoGSO || r.neighbours.isResolved(hop) && r.KeepWhole(p, mtu)):
		r.neighbours.send(p, hop)
	default:
		r.Split(p, mtu, metered, func(piece *port.Packet) { r.neighbours.send(piece, hop) })
	}
}

// pathOf returns the path that a packet takes, of a route whose kind is Forward.
func (v *view) pathOf(route *fib.Route, ip hdr.IP) *fib.Path {
	if len(route.Paths) == 1 {
		return &route.Paths[0]
	}
	return v.Table.Pick(route, ip, v.salt)
}

// pathMTU returns the longest packet that may take a route over a link. The route's own MTU
// is zero if it has none.
func pathMTU(ip hdr.IP, mtu, routeMTU int) int {
	if routeMTU != 0 {
		mtu = min(mtu, routeMTU)
	}
	if !ip.Is4() {
		// An IPv6 host never lowers its path MTU below this. If the carrier does not fit
		// beside such a packet, the packet is sent without it.
		mtu = max(mtu, hdr.MinIPv6MTU)
	}
	return mtu
}

// dropUnroutable drops a packet whose route does not forward, and answers as Linux does.
func (r *router) dropUnroutable(p *port.Packet, route fib.Kind) {
	reason := stats.NoRoute
	switch {
	case route == fib.Blackhole:
		reason = stats.Blackhole
	case route == fib.Prohibit:
		reason = stats.Prohibited
		r.icmp.send(p, hdr.Prohibited, 0)
	case route == fib.Unreachable && hdr.IP(p.Bytes()).Is4():
		r.icmp.send(p, hdr.HostUnreachable, 0)
	default:
		r.icmp.send(p, hdr.NoRoute, 0)
	}
	r.Drop(p, p.Meta.In, reason)
}

// dropMartian drops a packet with an address that may not be forwarded. The only case with
// an ICMP error is an IPv6 link-local source (RFC 4443 section 3.1).
func (r *router) dropMartian(p *port.Packet) {
	ip := hdr.IP(p.Bytes())
	if _, to := ip.Routable(); to && !ip.Is4() && ip.Source().IsLinkLocalUnicast() {
		r.icmp.send(p, hdr.BeyondScope, 0)
	}
	r.Drop(p, p.Meta.In, stats.Martian)
}
