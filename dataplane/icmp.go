package dataplane

import (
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

// answer sends an ICMP error to the source of a packet, which stays the
// caller's. The error is queued and shaped like any other packet.
func (c *classifier) answer(about *port.Packet, kind hdr.ICMPKind, mtu int) {
	report := hdr.ICMPError{Kind: kind, MTU: mtu, About: about.Bytes()}
	to := report.About.Source()
	route := c.table.Lookup(to)
	if route.Kind != fib.Forward || !report.Allowed() {
		return
	}
	hop := route.NextHop(to, about.Meta.Flow)
	if hop.Port == fib.NoPort {
		return
	}
	from := c.table.Links[hop.Port].IPv6
	if to.Is4() {
		from = c.table.Links[hop.Port].IPv4
	}
	if !from.IsValid() || !c.icmpBudget.spend(kind, c.now) {
		return
	}

	p := c.cache.Get(report.Len())
	if p == nil {
		return
	}
	report.Write(p.Bytes(), from)
	p.Meta.Arrival, p.Meta.Count, p.Meta.Out = about.Meta.Arrival, 1, uint8(hop.Port)
	c.ports[hop.Port].Generated++
	c.classify(p)
	c.address(p, hop)
}
