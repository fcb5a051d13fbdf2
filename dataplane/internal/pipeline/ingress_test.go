//go:build linux

package pipeline_test

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/stats"
)

// between returns a gold frame of 1000 bytes from the host on one link to an address.
func between(in int, to netip.Addr) frame {
	return frameOf(craft.Packet{From: address4(in, 2), To: to, TOS: uint8(olympic[0].DSCP[0]) << 2, Payload: make([]byte, 958)})
}

func TestOneIngressRateCoversAllThatArrivesAndNothingElse(t *testing.T) {
	inLayouts(t, func(t *testing.T, layout Layout) {
		r := newRig(t, layout, Port{IngressRate: 8 * aqm.Mbit}, Port{}, Port{})
		elsewhere := netip.MustParseAddr("198.19.0.1")
		r.addRoute(netip.PrefixFrom(elsewhere, 32), &fib.Route{Kind: fib.Forward, Paths: []fib.Path{{Port: fib.NoPort, MTU: 1500}}})
		r.plane.Table().Links[0].Forwards4 = true

		r.inject(0, slices.Repeat([]frame{between(0, address4(1, 2)), between(0, address4(2, 2)), between(0, elsewhere)}, 2)...)
		r.inject(1, between(1, address4(2, 2)), between(1, address4(0, 2)))
		r.only(0)
		r.only(1)
		r.only(2) // from the other LAN
		for i := 1; i < 6; i++ {
			r.advance(time.Millisecond - 1)
			early := len(r.ports[1].out) + len(r.ports[2].out) + len(r.plane.delivered)
			r.advance(1)
			if left := len(r.ports[1].out) + len(r.ports[2].out) + len(r.plane.delivered); early != i-1 || left != i {
				t.Fatalf("after %d ms, %d more packets had left, and %d a moment earlier", i, left, early)
			}
		}
		if s := r.Snapshot(); s.Ports[0].Received != 6 || s.Ports[3].Name != "a:ingress" || s.Ports[3].Classes[0].SentBytes != 6000 || len(r.drops()) > 0 {
			t.Errorf("counted %v", countersByName(s))
		}
	})
}

func TestIngressHoldsTheRatioOfTheClassesThatItsRulesGive(t *testing.T) {
	const rounds = 12_000
	var rules []Rule
	var round []frame
	for i, class := range olympic {
		host := address4(0, byte(10+i))
		rules = append(rules, Rule{Match: Match{From: netip.PrefixFrom(host, 32)}, Class: class.Name})
		round = append(round, frameOf(craft.Packet{From: host, To: address4(1, 2), TOS: 14 << 2, Payload: make([]byte, 58)}))
	}
	r := newRig(t, LayoutFused, settings.WithFileDefaults(Port{IngressRate: 8 * aqm.Mbit, Rules: rules}), Port{})
	loss := [3]float64{1, 1, 1}
	for i := range rounds + 1000 {
		if r.advance(280 * time.Microsecond); i < rounds { // 7% over the rate
			r.inject(0, round...)
		}
		for _, f := range r.ports[1].take() {
			loss[(f.ip().DSCP()-10)/2] -= 1.0 / rounds
		}
	}

	// Drops count against the rate, so a flood that does not slow down loses far more than its excess.
	tolerance := 2 * math.Sqrt(1/(rounds*loss[0])+1/(rounds*loss[1]))
	if math.Abs(loss[1]/loss[0]/2-1) > tolerance || math.Abs(loss[2]/loss[0]/4-1) > tolerance || loss[1] < 0.2 {
		t.Errorf("loss %.4f, want 1:2:4 within %.3f", loss, tolerance)
	}
	if matched := r.Snapshot().Ports[0].Matched; !slices.Equal(matched, []uint64{rounds, rounds, rounds}) {
		t.Errorf("the rules matched %v packets", matched)
	}
}

func TestAnAmpleIngressRateChangesNothingOnTheWire(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		fifo := aqm.Config{Discipline: "fifo", Limit: 1000}
		in := Port{Rate: aqm.Gbit, Queue: fifo, Rules: []Rule{{Match: Match{Protocol: 6}, Class: "silver"}}}
		out := Port{Rate: rapid.SampledFrom([]aqm.Rate{50 * aqm.Mbit, aqm.Gbit}).Draw(t, "rate"), Queue: fifo, Carrier: rapid.SampledFrom([]Carrier{{}, option, shim}).Draw(t, "carrier")}
		layout := rapid.SampledFrom(allLayouts).Draw(t, "layout")
		plain := newRig(t, layout, in, out)
		in.IngressRate = rapid.SampledFrom([]aqm.Rate{50 * aqm.Mbit, aqm.Gbit}).Draw(t, "ingress rate")
		shaped := newRig(t, layout, in, out)

		for _, f := range rapid.SliceOfN(rapid.Custom(anySuperPacket), 1, 4).Draw(t, "super-packets") {
			plain.inject(0, f)
			shaped.inject(0, f)
			shaped.advance(rapid.SampledFrom([]time.Duration{0, 100 * time.Microsecond}).Draw(t, "pause"))
			if shaped.drops(); rapid.Bool().Draw(t, "reload") {
				shaped.reload(withLayout(Config{Classes: olympic, Ports: []Port{in, out}}, rapid.SampledFrom(allLayouts).Draw(t, "layout")))
			}
		}
		for _, r := range []*rig{plain, shaped} {
			r.advance(maxLag)
			r.idle()
			r.dropped(stats.Early, 0)
		}
		sameFrames(t, onTheWire(t, shaped.ports[1].take()...), onTheWire(t, plain.ports[1].take()...))
		got := countersByName(shaped.Snapshot())
		for name, want := range countersByName(plain.Snapshot()) {
			if got[name] != want {
				t.Fatalf("%s is %d, want %d", name, got[name], want)
			}
		}
	})
}

func TestLoneSurvivorsOfAnIngressHoldNoLargeBuffers(t *testing.T) {
	const rounds = 3000 // more than there are such buffers
	in := Port{IngressRate: aqm.Gbit, Queue: aqm.Config{Discipline: "fifo", Limit: 1}}
	r := newRig(t, LayoutFused, in, Port{Rate: aqm.Gbit, Queue: aqm.Config{Discipline: "fifo", Limit: 2 * rounds}})
	r.setRate(1, 0)
	f := superPacket(overIPv4, 10, 1400)
	for range rounds {
		r.inject(0, f, f)
		r.advance(time.Millisecond)
	}
	if s := r.Snapshot(); s.Ports[0].Received != 2*10*rounds || s.Ports[1].Queued < rounds {
		t.Errorf("%d of %d segments were received, and %d wait", s.Ports[0].Received, 2*10*rounds, s.Ports[1].Queued)
	}
}

func TestWashClearsTheCodepointAfterItHasChosenTheClass(t *testing.T) {
	r := newRig(t, LayoutFused, Port{Rules: []Rule{{Match: Match{Class: "bronze"}, Class: "silver"}}}, Port{Wash: true})
	for _, p := range overBoth {
		for _, tos := range []uint8{10<<2 | 1, 2} {
			p.TOS = tos
			r.inject(0, frameOf(p))
			if ip, err := hdr.ParseIP(r.only(1).ip(), hdr.IP(p.Bytes()).EtherType()); err != nil || ip.DSCP() != 0 || ip.ECN() != tos&3 {
				t.Errorf("it left as % x: %v", ip, err)
			}
		}
	}
	if c := r.Snapshot().Ports[1].Classes; c[0].SentPackets != 2 || c[1].SentPackets != 2 {
		t.Errorf("counted %v", countersByName(r.Snapshot()))
	}
}
