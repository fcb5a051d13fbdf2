//go:build linux

package pipeline_test

import (
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
	"pgregory.net/rapid"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
)

// inShims returns frames as they cross a link with the shim.
func inShims(t rapid.TB, frames ...frame) []frame {
	r := newRig(t, LayoutFused, Port{Queue: aqm.Config{Limit: 1}}, Port{Carrier: shim, Queue: aqm.Config{Limit: 1000, Discipline: "fifo"}})
	r.inject(0, frames...)
	return r.ports[1].take()
}

// AF_XDP takes no super-packets, so a router with such a port shows what should leave.
func TestCoalescingChangesNothingOnTheWire(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		frames := inShims(t, rapid.SliceOfN(rapid.Custom(anySuperPacket), 1, 3).Draw(t, "super-packets")...)
		for range rapid.IntRange(0, 3).Draw(t, "faults") {
			i := rapid.IntRange(0, len(frames)-1).Draw(t, "victim")
			if ip := frames[i].bytes[hdr.EthernetLen+hdr.ShimLen:]; rapid.Bool().Draw(t, "damaged") {
				ip[rapid.IntRange(1, min(len(ip)-1, 90)).Draw(t, "offset")] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
				if hdr.IP(ip).Is4() {
					craft.Reseal(ip)
				}
			} else if len(frames) > 1 {
				frames = slices.Delete(frames, i, i+1)
			}
		}

		rate, queue := rapid.SampledFrom([]aqm.Rate{0, 300 * aqm.Mbit}).Draw(t, "rate"), aqm.Config{Limit: 1000, Discipline: "fifo"}
		joining := newRig(t, LayoutFused, Port{Carrier: shim, Queue: queue}, Port{Rate: rate, Queue: queue})
		plain := newRig(t, LayoutFused, Port{Carrier: shim, Queue: queue}, Port{Rate: rate, Queue: queue, IO: IOAFXDP})
		for _, r := range []*rig{joining, plain} {
			r.inject(0, frames...)
			r.advance(resolveTimeout)
			r.advance(resolveTimeout)
			r.idle()
		}
		sameFrames(t, onTheWire(t, joining.ports[1].take()...), onTheWire(t, plain.ports[1].take()...))
		if got, want := joining.Snapshot().Ports[1].Classes, plain.Snapshot().Ports[1].Classes; !slices.Equal(got, want) {
			t.Fatalf("counted %+v, want %+v", got, want)
		}
	})
}

func TestSegmentsFromShimsLeaveAnEdgeTogether(t *testing.T) {
	const segments, size = 40, 1000
	for _, p := range overBoth {
		udp := inShims(t, superPacket(p, segments, size))
		p.TCP = &layers.TCP{ACK: true, PSH: true}
		tcp := inShims(t, superPacket(p, segments, size))
		tenAtOnce := aqm.Rate(len(tcp[0].bytes)-hdr.ShimLen) * 21 * 16 * aqm.Kbit

		for name, test := range map[string]struct {
			in     []frame
			out    Port
			frames int
		}{
			"edge":         {tcp, Port{}, 1},
			"10 in 250 µs": {tcp, Port{Rate: tenAtOnce, Delay: time.Microsecond}, 4},
			"slow":         {tcp, Port{Rate: 50 * aqm.Mbit}, segments},
			"core":         {tcp, Port{Carrier: shim}, segments},
			"UDP":          {udp, Port{}, segments},
		} {
			t.Run(name, func(t *testing.T) {
				r := newRig(t, LayoutFused, Port{Carrier: shim}, test.out)
				r.inject(0, test.in...)
				r.advance(maxLag)
				if got := r.ports[1].take(); len(got) != test.frames || (got[0].gso != port.NoGSO) != (test.frames < segments) {
					t.Errorf("%v, %s: %d frames, want %d", p.To, name, len(got), test.frames)
				}
			})
		}
	}
}
