//go:build linux

package pipeline_test

import (
	"encoding/binary"
	"net/netip"
	"testing"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/stats"
)

func TestMTUOfARouteIsEnforcedAndReported(t *testing.T) {
	const mtu, headers, reportedAt = 1000, hdr.IPv4Len + 8, hdr.IPv4Len + 6
	r := newRig(t, LayoutFused, Port{}, Port{})
	r.addRoute(netip.PrefixFrom(overIPv4.To, 32), &fib.Route{Kind: fib.Forward, Paths: []fib.Path{{Port: 1}}, MTU: mtu})
	fits, tooBig := overIPv4, overIPv4
	fits.DontFragment, fits.Payload = true, make([]byte, mtu-headers)
	tooBig.DontFragment, tooBig.Payload = true, make([]byte, mtu-headers+1)
	r.inject(0, frameOf(fits), frameOf(tooBig))

	r.dropped(stats.TooBig, 1)
	if sent := len(r.only(1).ip()); sent != mtu {
		t.Errorf("forwarded a packet of %d bytes", sent)
	}
	if reported := binary.BigEndian.Uint16(r.only(0).ip()[reportedAt:]); reported != mtu {
		t.Errorf("the ICMP error reports an MTU of %d", reported)
	}
}

func TestPacketUnderAnIPsecPolicyIsNotForwardedInClear(t *testing.T) {
	policies := []fib.Policy{{From: netip.PrefixFrom(overIPv4.From, 32), To: netip.PrefixFrom(overIPv4.To, 32)}}
	for _, ipsec := range []fib.IPsec{{Out: policies}, {Forward: policies}} {
		r := newRig(t, LayoutFused, Port{}, Port{})
		r.plane.Table().IPsec = ipsec
		r.inject(0, frameOf(overIPv4), frameOf(overIPv6))

		r.dropped(stats.IPsecPolicy, 1)
		if r.only(1).ip().Is4() {
			t.Error("the protected packet was forwarded, and the other was not")
		}
	}
}

func TestReversePathFilter(t *testing.T) {
	onItsLink, behindAnotherPort, unrouted := address4(0, 2), address4(2, 2), netip.MustParseAddr("198.19.0.1")
	for filter, accepts := range map[fib.ReversePath]map[netip.Addr]bool{
		0:                     {onItsLink: true, behindAnotherPort: true, unrouted: true},
		fib.LooseReversePath:  {onItsLink: true, behindAnotherPort: true, unrouted: false},
		fib.StrictReversePath: {onItsLink: true, behindAnotherPort: false, unrouted: false},
	} {
		r := newRig(t, LayoutFused, Port{}, Port{}, Port{})
		r.plane.Table().Links[0].ReversePath = filter
		var rejected uint64
		for source, want := range accepts {
			p := overIPv4
			p.From = source
			r.inject(0, frameOf(p))
			if forwarded := len(r.ports[1].take()) == 1; forwarded != want {
				t.Errorf("rp_filter %d, from %v: forwarded is %v", filter, source, forwarded)
			}
			if !want {
				rejected++
			}
		}
		r.dropped(stats.Martian, rejected)
	}
}
