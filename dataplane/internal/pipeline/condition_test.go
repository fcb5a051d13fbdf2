//go:build linux

package pipeline_test

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/stats"
)

func TestFirstRuleThatMatchesRemarks(t *testing.T) {
	const udp, ecn = 17, 1
	r := newRig(t, LayoutFused, Port{Rules: []Rule{
		{Match: Match{Protocol: udp, Port: PortRange{First: 5004, Last: 5005}}, Mark: new(dscp.Codepoint(46))},
		{Match: Match{ToPort: PortRange{First: 22, Last: 22}}, Class: "gold"},
		{Match: Match{From: netip.MustParsePrefix("2001:db8::/64"), Class: "gold"}, Class: "silver"},
		{Match: Match{To: netip.MustParsePrefix("198.18.1.0/24")}, Class: "bronze"},
	}}, Port{})

	for i, test := range []struct {
		packet   craft.Packet
		port     uint16
		tcp      *layers.TCP
		from, to uint8
	}{
		{overIPv4, 5005, nil, 0, 46},
		{overIPv4, 5006, nil, 10, 14},
		{overIPv4, 0, &layers.TCP{SrcPort: 5004, DstPort: 80}, 0, 0}, // in bronze already, by default
		{overIPv4, 0, &layers.TCP{SrcPort: 1, DstPort: 22}, 46, 46},
		{overIPv6, 0, &layers.TCP{SrcPort: 1, DstPort: 22}, 12, 10},
		{overIPv6, 0, &layers.TCP{SrcPort: 22, DstPort: 1}, 46, 12},
		{overIPv6, 9, nil, 14, 14},
	} {
		p := test.packet
		p.Port, p.TCP, p.TOS = test.port, test.tcp, test.from<<2|ecn
		r.inject(0, frameOf(p))
		if got := r.only(1).ip(); got.DSCP() != test.to || got.ECN() != ecn {
			t.Errorf("packet %d left with codepoint %d and ECN %d", i, got.DSCP(), got.ECN())
		}
	}

	rules := r.config.Ports[0].Rules
	if got := r.Snapshot().Ports[0].Matched; !slices.Equal(got, []uint64{1, 2, 1, 2}) {
		t.Errorf("the rules have matched %v packets", got)
	}
	r.reload(Config{Classes: olympic, Ports: []Port{{Rules: []Rule{{Match: Match{Protocol: 1}, Class: "gold"}, rules[3], rules[0]}}, {}}})
	if got := r.Snapshot().Ports[0].Matched; !slices.Equal(got, []uint64{0, 2, 1}) {
		t.Errorf("after a reload, the rules have matched %v packets", got)
	}
}

func TestRuleMatchesAHostsMACAddressAtEitherEnd(t *testing.T) {
	laptop := hdr.MAC{2, 5: 0x20}
	rules := []Rule{{Match: Match{AnyOf: &settings.AnyOf{MAC: []hdr.MAC{laptop}}}, Class: "silver"}}
	r := newRig(t, LayoutFused, Port{Rules: rules}, Port{}, Port{Carrier: option})
	r.plane.learn(fib.NextHop{Port: 1, Addr: address6(1, 0x20)}).MAC = laptop

	from, to := stamped(option, overIPv6, 1), overIPv6 // a forged carrier moves the IP header
	hdr.Ethernet(from.bytes).Set(routerMAC, laptop, hdr.EtherTypeIPv6)
	to.To = address6(1, 0x20)
	for i, f := range []frame{from, frameOf(to), frameOf(overIPv6)} {
		r.inject(0, f)
		if got := r.only(1).ip().DSCP(); got != []uint8{12, 12, 10}[i] {
			t.Errorf("packet %d left with codepoint %d", i, got)
		}
	}
}

func TestMeterJudgesEachSegmentAndRemembersAcrossAReload(t *testing.T) {
	edge := Port{Rules: []Rule{{Meter: &Meter{Rate: aqm.Kbit, Burst: 3000, ExcessBurst: 2000, Yellow: "silver", Red: Drop}}}}
	r := newRig(t, LayoutFused, edge, Port{})
	r.inject(0, superPacket(overIPv4, 8, 1000-28))

	var codepoints []uint8
	for _, f := range r.ports[1].take() {
		codepoints = append(codepoints, f.ip().DSCP())
	}
	if s := r.Snapshot(); !slices.Equal(codepoints, []uint8{10, 10, 10, 12, 12}) || s.Ports[0].Metered != [3]uint64{3, 2, 3} || s.Ports[1].Classes[1].Arrivals != 2 {
		t.Errorf("codepoints %v, and colours %v", codepoints, s.Ports[0].Metered)
	}

	edge.Rules = slices.Insert(slices.Clone(edge.Rules), 0, Rule{Match: Match{Protocol: 1}, Class: "gold"})
	r.reload(Config{Classes: olympic, Ports: []Port{edge, {}}})
	r.inject(0, frameOf(overIPv4))
	r.dropped(stats.Policed, 4)
}

func TestMeterPromotesNothing(t *testing.T) {
	r := newRig(t, LayoutFused, Port{Rules: []Rule{{Meter: &Meter{Rate: aqm.Kbit, Burst: 1500, Yellow: "silver"}}}}, Port{})
	for _, test := range []struct{ from, to uint8 }{{10, 10}, {10, 12}, {14, 14}} {
		p := overIPv4
		p.TOS, p.Payload = test.from<<2, make([]byte, 1000)
		r.inject(0, frameOf(p))
		if got := r.only(1).ip().DSCP(); got != test.to {
			t.Errorf("codepoint %d became %d, want %d", test.from, got, test.to)
		}
	}
}
