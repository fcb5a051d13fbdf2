//go:build linux

package forward

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/pipeline"
	"github.com/prorata-router/prorata/dataplane/internal/port"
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

// icmpErrors makes ICMP errors. The caller still owns the packet that an error is about.
type icmpErrors struct {
	*pipeline.Output
	control ControlPlane
	limit   *icmpLimit
}

// write returns an error for a packet's source, which is reached by the given next hop. It
// returns nil if none may be sent.
func (e *icmpErrors) write(about *port.Packet, kind hdr.ICMPKind, mtu int, hop fib.NextHop) *port.Packet {
	report := hdr.ICMPError{Kind: kind, MTU: mtu, About: about.Bytes()}
	if !report.Allowed() {
		return nil
	}
	from := e.Table.Links[hop.Port].Source(report.About.Source(), hop.Addr)
	if !from.IsValid() || !e.limit.allow(kind, e.Now) {
		return nil
	}
	p := e.Cache.Get(report.Len())
	if p == nil {
		return nil
	}
	if ip := report.Write(p.Bytes(), from); e.Table.IPsec.Covers(ip) || e.Table.IPsec.Covers(report.About) { // the error would leak protected traffic
		e.Cache.Put(p)
		return nil
	}
	return p
}

// sendByKernel has the kernel route an error. Its source is an address of the packet's input port.
func (e *icmpErrors) sendByKernel(about *port.Packet, kind hdr.ICMPKind, mtu int) {
	if p := e.write(about, kind, mtu, fib.NextHop{Port: int(about.Meta.In), Addr: hdr.IP(about.Bytes()).Source()}); p != nil {
		e.control.Deliver(p.Bytes())
		e.Cache.Put(p)
	}
}

// An icmpSender routes the ICMP errors of the router's own forwarding.
type icmpSender struct {
	*view
	errors     icmpErrors
	neighbours *neighbourQueue
}

// send sends an ICMP error to the source of a packet. It is queued and shaped like any other.
func (s *icmpSender) send(about *port.Packet, kind hdr.ICMPKind, mtu int) {
	hop, byKernel := s.returnPath(about)
	if byKernel {
		s.errors.sendByKernel(about, kind, mtu)
	}
	if hop.Port == fib.NoPort {
		return
	}
	p := s.errors.write(about, kind, mtu, hop)
	if p == nil {
		return
	}
	ip := hdr.IP(p.Bytes())
	p.Meta.Arrival, p.Meta.In, p.Meta.Out = about.Meta.Arrival, about.Meta.In, uint8(hop.Port)
	p.Meta.Count, p.Meta.AtL3 = 1, true
	p.Meta.Class, p.Meta.Flow = s.Class(ip), ip.FlowHash()
	s.Ports[hop.Port].Generated++
	s.neighbours.send(p, hop)
}

func (s *icmpSender) hostUnreachable(about *port.Packet) { s.send(about, hdr.HostUnreachable, 0) }

// returnPath returns the next hop towards a packet's source, if it has one. byKernel is true
// if the kernel must send the error: when the source is behind an interface that is not a
// port, or when the source is this machine, through a TUN port.
func (s *icmpSender) returnPath(about *port.Packet) (hop fib.NextHop, byKernel bool) {
	to := hdr.IP(about.Bytes()).Source()
	switch route := s.Table.From(about.Bytes()); {
	case to.Is6() && to.IsLinkLocalUnicast():
		return fib.NextHop{Port: int(about.Meta.In), Addr: to}, false
	case route.Kind == fib.Forward:
		path := s.pathOf(route, about.Bytes())
		return fib.NextHop{Port: path.Port, Addr: cmp.Or(path.Gateway, to)}, path.Port == fib.NoPort
	default:
		return fib.NextHop{Port: fib.NoPort}, route.Kind == fib.Local && s.ports[about.Meta.In].tun
	}
}
