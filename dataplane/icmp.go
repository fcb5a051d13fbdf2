//go:build linux

package dataplane

import (
	"net/netip"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/stats"
)

// Errors are limited as Linux limits them overall: 1000 a second, 50 at once.
const (
	icmpInterval = time.Millisecond
	icmpBurst    = 50
)

// An icmpBudget is a token bucket for each kind of error (RFC 4443 section 2.4),
// so that a flood to a dead address does not silence path MTU discovery.
type icmpBudget struct {
	fullAt [hdr.TimeExceeded + 1]time.Duration
}

func (b *icmpBudget) spend(kind hdr.ICMPKind, now time.Duration) bool {
	fullAt := max(b.fullAt[kind], now) + icmpInterval
	if fullAt-now > icmpBurst*icmpInterval {
		return false
	}
	b.fullAt[kind] = fullAt
	return true
}

// refuse drops a packet whose route does not forward, and answers as Linux does.
func (c *classifier) refuse(p *port.Packet, route fib.Kind) {
	reason := stats.NoRoute
	switch {
	case route == fib.Blackhole:
		reason = stats.Blackhole
	case route == fib.Prohibit:
		reason = stats.Prohibited
		c.answer(p, hdr.Prohibited, 0)
	case route == fib.Unreachable && hdr.IP(p.Bytes()).Is4():
		c.answer(p, hdr.HostUnreachable, 0)
	default:
		c.answer(p, hdr.NoRoute, 0)
	}
	c.drop(p, p.Meta.In, reason)
}

// refuseMartian drops a packet with an impossible address. Only an IPv6 sender
// that has left its link's scope can be told (RFC 4443 section 3.1).
func (c *classifier) refuseMartian(p *port.Packet) {
	ip := hdr.IP(p.Bytes())
	if _, to := ip.Routable(); to && !ip.Is4() && ip.Source().IsLinkLocalUnicast() {
		c.answer(p, hdr.BeyondScope, 0)
	}
	c.drop(p, p.Meta.In, stats.Martian)
}

// answer sends an ICMP error to the source of a packet, which stays the
// caller's. The error is queued and shaped like any other packet.
func (c *classifier) answer(about *port.Packet, kind hdr.ICMPKind, mtu int) {
	report := hdr.ICMPError{Kind: kind, MTU: mtu, About: about.Bytes()}
	to := report.About.Source()
	hop, byKernel := c.wayBack(to, about)
	if hop.Port == fib.NoPort || !report.Allowed() {
		return
	}
	from := c.table.Links[hop.Port].Source(to, hop.Addr)
	if !from.IsValid() || !c.icmpBudget.spend(kind, c.now) {
		return
	}
	p := c.cache.Get(report.Len())
	if p == nil {
		return
	}

	ip := report.Write(p.Bytes(), from)
	if byKernel {
		c.control.Deliver(ip)
		c.cache.Put(p)
		return
	}
	p.Meta.Arrival, p.Meta.Count, p.Meta.AtL3, p.Meta.Out = about.Meta.Arrival, 1, true, uint8(hop.Port)
	c.ports[hop.Port].Generated++
	c.classify(p)
	c.address(p, hop)
}

// wayBack returns the next hop to a packet's source, and whether only the kernel
// can reach it: it is behind an interface that is not a port, or is the kernel
// itself, sending through a TUN port.
func (c *classifier) wayBack(to netip.Addr, about *port.Packet) (hop fib.NextHop, byKernel bool) {
	sameLink := fib.NextHop{Port: int(about.Meta.In), Addr: to}
	switch route := c.table.From(about.Bytes()); {
	case to.Is6() && to.IsLinkLocalUnicast():
		return sameLink, false
	case route.Kind == fib.Forward:
		if hop = route.NextHop(to, about.Meta.Flow^c.salt); hop.Port == fib.NoPort {
			return sameLink, true
		}
		return hop, false
	case route.Kind == fib.Local && c.faces[about.Meta.In].tun:
		return sameLink, true
	default:
		return fib.NextHop{Port: fib.NoPort}, false
	}
}
