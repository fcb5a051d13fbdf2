//go:build linux

package dataplane

import (
	"cmp"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
)

// ICMP errors have Linux's global rate limit: 1000 a second, in bursts of up to 50.
const (
	icmpInterval = time.Millisecond
	icmpBurst    = 50
)

// An icmpLimit is a token bucket for each kind of error (RFC 4443 section 2.4),
// so that a flood to a dead address does not silence path MTU discovery. All
// workers share one.
type icmpLimit struct {
	fullAt [hdr.TimeExceeded + 1]atomic.Int64
}

func (l *icmpLimit) allow(kind hdr.ICMPKind, now time.Duration) bool {
	for {
		before := l.fullAt[kind].Load()
		fullAt := max(time.Duration(before), now) + icmpInterval
		if fullAt-now > icmpBurst*icmpInterval {
			return false
		}
		if l.fullAt[kind].CompareAndSwap(before, int64(fullAt)) {
			return true
		}
	}
}

// An icmpSender makes ICMP errors.
type icmpSender struct {
	*counters
	*view
	classes    *dscp.Map
	control    controlPlane
	limit      *icmpLimit
	neighbours *neighbourQueue
}

// send sends an ICMP error to the source of a packet. The caller still owns that packet.
// The error is queued and shaped like any other.
func (s *icmpSender) send(about *port.Packet, kind hdr.ICMPKind, mtu int) {
	report := hdr.ICMPError{Kind: kind, MTU: mtu, About: about.Bytes()}
	to := report.About.Source()
	hop, byKernel := s.returnPath(to, about)
	if hop.Port == fib.NoPort || !report.Allowed() {
		return
	}
	from := s.table.Links[hop.Port].Source(to, hop.Addr)
	if !from.IsValid() || !s.limit.allow(kind, s.now) {
		return
	}
	p := s.cache.Get(report.Len())
	if p == nil {
		return
	}

	ip := report.Write(p.Bytes(), from)
	switch {
	case s.ipsec && (s.table.IPsec.Covers(ip) || s.table.IPsec.Covers(report.About)): // the error would leak protected traffic
		s.cache.Put(p)
		return
	case byKernel:
		s.control.Deliver(ip)
		s.cache.Put(p)
		return
	}
	p.Meta.Arrival, p.Meta.In, p.Meta.Out = about.Meta.Arrival, about.Meta.In, uint8(hop.Port)
	p.Meta.Count, p.Meta.AtL3 = 1, true
	s.counters.ports[hop.Port].Generated++
	p.Meta.Class, p.Meta.Flow = classOf(ip, s.classes), ip.FlowHash()
	s.neighbours.send(p, hop)
}

// returnPath returns the next hop towards a packet's source. byKernel is true if the kernel
// must send the error: when the kernel forwards, when the source is behind an interface
// that is not a port, or when the source is this machine, through a TUN port.
func (s *icmpSender) returnPath(to netip.Addr, about *port.Packet) (hop fib.NextHop, byKernel bool) {
	sameLink := fib.NextHop{Port: int(about.Meta.In), Addr: to}
	switch route := s.table.From(about.Bytes()); {
	case s.byKernel:
		return sameLink, true
	case to.Is6() && to.IsLinkLocalUnicast():
		return sameLink, false
	case route.Kind == fib.Forward:
		path := s.pathOf(route, about.Bytes())
		if path.Port == fib.NoPort {
			return sameLink, true
		}
		return fib.NextHop{Port: path.Port, Addr: cmp.Or(path.Gateway, to)}, false
	case route.Kind == fib.Local && s.view.ports[about.Meta.In].tun:
		return sameLink, true
	default:
		return fib.NextHop{Port: fib.NoPort}, false
	}
}
