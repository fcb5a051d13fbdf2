//go:build linux

package pipeline_test

import (
	"bytes"
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/forward"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/stats"
)

func TestForwardingChangesOnlyTheTTLAndTheLinkAddresses(t *testing.T) {
	inLayouts(t, func(t *testing.T, layout Layout) {
		r := newRig(t, layout, Port{}, Port{})
		for _, p := range overBoth {
			padded := frameOf(p)
			padded.bytes = append(padded.bytes, 0, 0, 0)
			r.inject(0, padded)

			p.TTL = 63
			want := frameOf(p).bytes
			copy(want, slices.Concat(hostMAC[:], routerMAC[:]))
			if got := r.only(1).bytes; !bytes.Equal(got, want) {
				t.Errorf("sent\n% x\nwant\n% x", got, want)
			}
		}
	})
}

// icmpIn describes the ICMP error in a frame.
func icmpIn(f frame) string {
	for _, layer := range craft.Decode(f.ip()).Layers() {
		switch icmp := layer.(type) {
		case *layers.ICMPv4:
			return icmp.TypeCode.String()
		case *layers.ICMPv6:
			return icmp.TypeCode.String()
		}
	}
	return "not ICMP"
}

func TestEveryDropHasItsReasonAndItsAnswer(t *testing.T) {
	with := func(p craft.Packet, change func(*craft.Packet)) frame {
		change(&p)
		return frameOf(p)
	}
	to := func(p craft.Packet, address string) frame {
		return with(p, func(p *craft.Packet) { p.To = netip.MustParseAddr(address) })
	}
	from := func(p craft.Packet, address string) frame {
		return with(p, func(p *craft.Packet) { p.From = netip.MustParseAddr(address) })
	}
	edited := func(change func(*frame)) frame {
		f := frameOf(overIPv4)
		change(&f)
		return f
	}
	lastHop := func(p *craft.Packet) { p.TTL = 1 }
	large := func(p *craft.Packet) { p.Payload, p.DontFragment = make([]byte, 1480), true }
	tunnel := superPacket(overIPv4, 3, 100)
	tunnel.checksum.Start += 50

	for _, test := range []struct {
		name   string
		frame  frame
		reason stats.Reason
		answer string
	}{
		{"runt", frame{bytes: make([]byte, 13)}, stats.Truncated, ""},
		{"cut short", edited(func(f *frame) { f.bytes = f.bytes[:40] }), stats.Truncated, ""},
		{"short shim", ethernet(shim.EtherType, make([]byte, 11)), stats.Truncated, ""},
		{"another router's shim", stamped(Carrier{Type: CarrierShim, EtherType: 0x88B6}, overIPv4, 1), stats.BadCarrier, ""},
		{"version", edited(func(f *frame) { f.ip()[0] = 0x55 }), stats.BadVersion, ""},
		{"header length", edited(func(f *frame) { f.ip()[0] = 0x44 }), stats.BadLength, ""},
		{"checksum", edited(func(f *frame) { f.ip()[10]++ }), stats.BadChecksum, ""},
		{"tagged", edited(func(f *frame) { f.kind = port.Tagged }), stats.VLANTagged, ""},
		{"oversize", edited(func(f *frame) { f.kind = port.Oversize }), stats.Oversize, ""},
		{"checksum outside", edited(func(f *frame) { f.checksum.Start = 100 }), stats.BadOffload, ""},
		{"super-packet of an unknown kind", tunnel, stats.BadOffload, ""},
		{"from loopback", from(overIPv4, "127.0.0.1"), stats.Martian, ""},
		{"from multicast", from(overIPv4, "224.0.0.1"), stats.Martian, ""},
		{"from network 0", from(overIPv4, "0.1.2.3"), stats.Martian, ""},
		{"from the router itself", from(overIPv4, "198.18.1.1"), stats.Martian, ""},
		{"to class E", to(overIPv4, "240.0.0.1"), stats.Martian, ""},
		{"to link-local", to(overIPv6, "fe80::2"), stats.Martian, ""},
		{"source route", with(overIPv4, func(p *craft.Packet) { p.Options = []byte{131, 7, 4, 198, 18, 1, 2, 0} }), stats.BadOption, ""},
		{"option past the header", with(overIPv4, func(p *craft.Packet) { p.Options = []byte{94, 5, 0, 0} }), stats.BadOption, ""},
		{"option that must be known", with(overIPv6, func(p *craft.Packet) { p.Options = []byte{0x7E, 4, 0, 0, 0, 0} }), stats.BadOption, ""},
		{"no route", to(overIPv4, "198.19.0.1"), stats.NoRoute, "DestinationUnreachable(Net)"},
		{"no IPv6 route", to(overIPv6, "2001:db8:f::1"), stats.NoRoute, "DestinationUnreachable(NoRouteToDst)"},
		{"unreachable", to(overIPv4, "198.19.1.1"), stats.NoRoute, "DestinationUnreachable(Host)"},
		{"prohibit", to(overIPv4, "198.19.2.1"), stats.Prohibited, "DestinationUnreachable(CommAdminProhibited)"},
		{"blackhole", to(overIPv4, "198.19.3.1"), stats.Blackhole, ""},
		{"not a port", to(overIPv4, "198.19.4.1"), stats.NotAPort, ""},
		{"TTL", with(overIPv4, lastHop), stats.TTLExceeded, "TimeExceeded(TTLExceeded)"},
		{"hop limit", with(overIPv6, lastHop), stats.TTLExceeded, "TimeExceeded(HopLimitExceeded)"},
		{"too big", with(overIPv4, large), stats.TooBig, "DestinationUnreachable(FragmentationNeeded)"},
		{"too big for IPv6", with(overIPv6, large), stats.TooBig, "PacketTooBig"},
		{"dead host", to(overIPv4, "198.18.1.3"), stats.NoNeighbour, "DestinationUnreachable(Host)"},
	} {
		t.Run(test.name, func(t *testing.T) {
			r := newRig(t, LayoutFused, Port{}, Port{Carrier: shim})
			for prefix, route := range map[string]*fib.Route{
				"198.19.1.0/24": {Kind: fib.Unreachable},
				"198.19.2.0/24": {Kind: fib.Prohibit},
				"198.19.3.0/24": {Kind: fib.Blackhole},
				"198.19.4.0/24": {Kind: fib.Forward, Paths: []fib.Path{{Port: fib.NoPort}}},
			} {
				r.addRoute(netip.MustParsePrefix(prefix), route)
			}
			r.inject(0, test.frame)
			r.advance(resolveTimeout)

			r.dropped(test.reason, 1)
			var answer string
			for _, f := range append(r.ports[0].take(), r.ports[1].take()...) {
				answer += icmpIn(f)
			}
			if answer != test.answer {
				t.Errorf("answered %q, want %q", answer, test.answer)
			}
		})
	}
}

func TestErrorsAreRateLimitedByKind(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{})
	expiring, large := overIPv6, overIPv6
	expiring.TTL, large.Payload = 1, make([]byte, 1500)

	r.inject(0, slices.Repeat([]frame{frameOf(expiring)}, 200)...)
	r.advance(10 * icmpInterval)
	r.inject(0, slices.Repeat([]frame{frameOf(expiring)}, 200)...)
	if got := len(r.ports[0].take()); got != icmpBurst+10 {
		t.Errorf("%d errors, want %d", got, icmpBurst+10)
	}
	r.inject(0, frameOf(large))
	r.only(0)
}

func TestSuperPacketCountsAsItsSegments(t *testing.T) {
	inLayouts(t, func(t *testing.T, layout Layout) {
		r := newRig(t, layout, Port{}, Port{IO: IOAFXDP})
		r.inject(0, superPacket(overIPv6, 1500, 40)) // more than a ring holds
		if got := r.ports[1].take(); len(got) != 1500 || len(got[0].ip()) != 40+8+40 {
			t.Errorf("%d segments", len(got))
		}

		r.inject(0, superPacket(overIPv6, 7, 1460))
		r.dropped(stats.TooBig, 7)
	})
}

func TestSegmentsOverTheMTUAreFragmented(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{})
	r.inject(0, superPacket(overIPv4, 3, 2000))
	frames := r.ports[1].take()
	if len(frames) != 6 || len(r.drops()) > 0 {
		t.Fatalf("%d frames, want 6; drops %v", len(frames), r.drops())
	}

	// Nothing can finish a checksum once the datagram is in pieces.
	whole := overIPv4
	whole.Payload = make([]byte, 2000)
	if got := slices.Concat(frames[0].ip()[20:], frames[1].ip()[20:]); !bytes.Equal(got, whole.Bytes()[20:]) {
		t.Errorf("the first datagram starts % x", got[:8])
	}
}

func TestPacketsWaitInOrderForTheirNeighbour(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{})
	p, hop := overIPv4, fib.NextHop{Port: 1, Addr: address4(1, 3)}
	p.To = hop.Addr
	send := func(id int) {
		p.Payload = []byte{byte(id >> 8), byte(id)}
		r.inject(0, frameOf(p))
	}
	for id := range maxHeldForOne + 1 {
		send(id)
	}
	if !slices.Equal(r.plane.requests, []fib.NextHop{hop}) {
		t.Errorf("asked for %v", r.plane.requests)
	}

	if r.advance(resolveRepeat); len(r.plane.requests) != 2 {
		t.Errorf("after a while, asked for %v", r.plane.requests)
	}

	r.plane.learn(hop)
	send(maxHeldForOne)
	frames := r.ports[1].take()
	if len(frames) != maxHeldForOne+1 || !slices.IsSortedFunc(frames, func(a, b frame) int { return bytes.Compare(a.ip()[28:], b.ip()[28:]) }) {
		t.Errorf("%d frames, or out of order", len(frames))
	}
	r.dropped(stats.NoNeighbour, 1)
}

func TestScanOfDeadAddressesDoesNotShutOutALiveOne(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{})
	p := overIPv6
	for range maxPending + 200 {
		p.To = p.To.Next()
		r.inject(0, frameOf(p))
		r.advance(time.Millisecond)
	}
	r.plane.learn(fib.NextHop{Port: 1, Addr: p.To})
	r.advance(resolveTimeout)
	r.only(1)
	r.dropped(stats.NoNeighbour, maxPending+199)
}

func TestStaleNeighbourIsUsedAndConfirmedOnce(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{})
	r.plane.learn(fib.NextHop{Port: 1, Addr: overIPv4.To}).Stale.Store(true)
	r.inject(0, frameOf(overIPv4), frameOf(overIPv4))
	if len(r.ports[1].take()) != 2 || len(r.plane.requests) != 1 {
		t.Errorf("asked for %v", r.plane.requests)
	}
}

// lightFlows returns those of 1000 flows that take the path of weight 1 in 4.
func lightFlows(t *testing.T, r *rig) (light []uint16) {
	r.addRoute(netip.MustParsePrefix("198.19.0.0/16"), &fib.Route{Kind: fib.Forward, Paths: []fib.Path{
		{Port: 1, Gateway: address4(1, 2), Weight: 1},
		{Port: 2, Gateway: address6(2, 2), Weight: 3},
	}})
	p := overIPv4
	p.To = netip.MustParseAddr("198.19.0.1")

	for p.Port = 1; p.Port <= 1000; p.Port++ {
		p.To = p.To.Next()
		other := p
		other.Port++ // by default, ports have no bearing
		r.inject(0, frameOf(p), frameOf(other))
		if n := len(r.ports[1].take()); n == 1 {
			t.Fatalf("flow %d took both paths", p.Port)
		} else if n == 2 {
			light = append(light, p.Port)
		}
	}
	return light
}

// isPlausible reports whether a count is within 3.5 standard deviations of what
// independent trials with the given chance would yield.
func isPlausible(count int, trials, chance float64) bool {
	return math.Abs(float64(count)-trials*chance) <= 3.5*math.Sqrt(trials*chance*(1-chance))
}

func TestMultipathSharesFlowsByWeight(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{}, Port{})
	light := lightFlows(t, r)
	if !isPlausible(len(light), 1000, 1.0/4) {
		t.Errorf("%d of 1000 flows took the path of weight 1 in 4", len(light))
	}

	r.routing = forward.NewRouting(2) // as in another router
	r.reload(r.config)
	other := lightFlows(t, r)
	r.reload(r.config)
	if !slices.Equal(lightFlows(t, r), other) {
		t.Error("a reload moved flows")
	}
	if both := slices.DeleteFunc(light, func(flow uint16) bool { return !slices.Contains(other, flow) }); !isPlausible(len(both), 1000, 1.0/16) {
		t.Errorf("%d flows took that path in both routers, want about 1000 in 16", len(both))
	}
}

func TestErrorAboutAReplyTakesThePathOfItsFlow(t *testing.T) {
	for _, byPorts := range []bool{false, true} {
		r := newRig(t, LayoutFused, Port{}, Port{}, Port{})
		r.plane.Table().HashPorts4, r.plane.Table().HashPorts6 = byPorts, byPorts
		for i, servers := range []netip.Prefix{netip.MustParsePrefix("198.19.0.1/32"), netip.MustParsePrefix("2001:db8:ff::1/128")} {
			r.addRoute(servers, &fib.Route{Kind: fib.Forward, Paths: []fib.Path{{Port: 1, Gateway: address4(1, 2), Weight: 1}, {Port: 2, Gateway: address4(2, 2), Weight: 1}}})
			request, first := overBoth[i], 0
			for port := range layers.TCPPort(100) {
				request.From, request.To, request.TCP = request.From.Next(), servers.Addr(), &layers.TCP{SrcPort: 1000 + port, DstPort: 443}
				reply := craft.Packet{From: request.To, To: request.From, TCP: &layers.TCP{SrcPort: 443, DstPort: 1000 + port}}
				report := hdr.ICMPError{Kind: hdr.TooBig, MTU: 1400, About: reply.Bytes()}
				tooBig := report.Write(make([]byte, report.Len()), overBoth[i].From)

				r.inject(0, frameOf(request), ethernet(tooBig.EtherType(), tooBig))
				n := len(r.ports[1].take())
				if first += n / 2; n == 1 {
					t.Fatalf("by ports %v: the error about %v took the other path", byPorts, request.From)
				}
			}
			if !isPlausible(first, 100, 1.0/2) {
				t.Errorf("by ports %v: %d of 100 flows to %v took the first path", byPorts, first, servers)
			}
		}
	}
}

func TestFlowsLeaveAGatewayThatDoesNotAnswer(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{}, Port{})
	r.plane.Table().Links[1].Failed = map[netip.Addr]bool{address4(1, 2): true}
	if len(lightFlows(t, r)) == 0 {
		t.Error("Linux keeps to it by default")
	}
	r.plane.Table().AvoidFailed4 = true
	if light := lightFlows(t, r); len(light) > 0 {
		t.Errorf("with fib_multipath_use_neigh, %d flows keep to it", len(light))
	}
}

func TestErrorGoesByTheKernelIfTheWayBackIsNotAPort(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{})
	r.addRoute(netip.MustParsePrefix("198.19.0.0/16"), &fib.Route{Kind: fib.Forward, Paths: []fib.Path{{Port: fib.NoPort}}})
	p := overIPv4
	p.From, p.TTL = netip.MustParseAddr("198.19.0.1"), 1
	r.inject(0, frameOf(p))
	if sent := r.plane.delivered; len(sent) != 1 || sent[0].Destination() != p.From || sent[0].Source() != address4(0, 1) {
		t.Errorf("the kernel got % x", sent)
	}
}

func TestOnlyShimmedPacketsFromTheCoreAreHandedToTheKernel(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{Carrier: shim})
	p := overIPv4
	p.To = address4(1, 1)
	spoofed, toLoopback := p, p
	spoofed.From, toLoopback.To = address4(0, 1), netip.MustParseAddr("127.0.0.1")
	r.addRoute(netip.MustParsePrefix("127.0.0.0/8"), &fib.Route{Kind: fib.Local})

	r.inject(1, frameOf(p), stamped(shim, p, 1), stamped(shim, spoofed, 1), stamped(shim, toLoopback, 1))
	r.inject(0, stamped(shim, p, 1))
	if got := r.plane.delivered; len(got) != 1 || !bytes.Equal(got[0], hdr.IP(p.Bytes())) {
		t.Errorf("delivered %v", got)
	}
	r.dropped(stats.Martian, 3)
}
