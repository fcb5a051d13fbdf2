//go:build linux

package pipeline_test

import (
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/stats"
)

func anyConfig(t *rapid.T) Config {
	classes := rapid.Permutation(olympic).Draw(t, "classes")
	queue := aqm.Config{
		Discipline: rapid.SampledFrom([]string{"fifo", "epld", "epld-path", "plr", "pepd", "surf"}).Draw(t, "discipline"),
		Limit:      rapid.SampledFrom([]int{5, 2000}).Draw(t, "limit"),
	}
	return withLayout(Config{
		Classes: classes[:rapid.IntRange(1, 3).Draw(t, "kept")],
		Ports: []Port{{Queue: aqm.Config{Limit: 5}}, {
			Rate:  rapid.SampledFrom([]aqm.Rate{aqm.Mbit, 10 * aqm.Mbit}).Draw(t, "rate"),
			Delay: rapid.SampledFrom([]time.Duration{0, 20 * time.Millisecond}).Draw(t, "delay"),
			Queue: queue, Carrier: rapid.SampledFrom([]Carrier{{}, option, inDSCP}).Draw(t, "carrier"),
		}},
	}, rapid.SampledFrom(allLayouts).Draw(t, "layout"))
}

func TestReloadsKeepEveryPacketInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const packets = 60
		r := newRig(t, LayoutFused, Port{Queue: aqm.Config{Limit: 5}}, Port{Rate: aqm.Mbit, Delay: 10 * time.Millisecond})
		for i := range uint16(packets) {
			p := overIPv4
			p.TOS, p.Payload = uint8(olympic[i%3].DSCP[0])<<2, binary.BigEndian.AppendUint16(make([]byte, 400), i)
			r.inject(0, frameOf(p))
		}
		for range 4 {
			r.ports[1].stuck = rapid.Bool().Draw(t, "stuck")
			r.advance(rapid.SampledFrom([]time.Duration{0, 5 * time.Millisecond, 30 * time.Millisecond}).Draw(t, "pause"))
			r.reload(anyConfig(t))
			r.drops()
		}
		r.ports[1].stuck = false
		for range 10 {
			r.advance(maxLag)
		}

		frames := r.ports[1].take()
		if s := r.Snapshot(); len(frames) != packets || s.Ports[0].Received != packets || s.Buffers != 0 || len(r.drops()) > 0 {
			t.Fatalf("%d frames left, with drops %v and %d buffers in use", len(frames), r.drops(), s.Buffers)
		}
		for i, f := range frames {
			if _, err := hdr.ParseIP(f.ip(), hdr.EtherTypeIPv4); err != nil || int(binary.BigEndian.Uint16(f.bytes[len(f.bytes)-2:])) != i {
				t.Fatalf("frame %d is % x: %v", i, f.bytes, err)
			}
		}
	})
}

func TestReloadTakesEffectOnQueuedPackets(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{Rate: aqm.Mbit})
	r.inject(0, slices.Repeat([]frame{sized(0, 1000)}, 11)...)
	r.only(1)

	r.reload(Config{Classes: olympic, Ports: []Port{{}, {Rate: 8 * aqm.Mbit, Carrier: shim}}})
	r.advance(time.Millisecond + 9*1012*time.Microsecond - 1) // the first packet, and nine with the shim
	if frames := r.ports[1].take(); len(frames) != 9 || len(frames[0].bytes) != 1012 {
		t.Errorf("%d frames of %d bytes", len(frames), len(frames[0].bytes))
	}
}

func TestCountersOutliveTheirPortAndClass(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{Rate: aqm.Mbit})
	r.inject(0, slices.Repeat([]frame{sized(1, 1000)}, 5)...)
	r.ports[1].lost = 7
	r.reload(Config{Classes: olympic[:1], Ports: []Port{{}}})

	if drops := r.drops(); drops[stats.PortRemoved] != 4 || drops[stats.RingFull] != 7 || len(drops) != 2 {
		t.Errorf("drops %v", drops)
	}
	if s := r.Snapshot(); !s.Ports[1].Retired || !s.Classes[1].Retired || s.Ports[1].Classes[1].SentPackets != 1 {
		t.Errorf("classes %+v", s.Classes)
	}
}

func TestHeldPacketsWaitThroughReloadsButNotForEver(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{})
	slow, dead := overIPv4, overIPv4
	slow.To, dead.To = address4(1, 3), address4(1, 4)
	r.inject(0, frameOf(slow), frameOf(dead))
	for range 2 {
		r.advance(time.Second)
		r.reload(Config{Classes: olympic, Ports: []Port{{}, {}}})
	}

	r.plane.learn(fib.NextHop{Port: 1, Addr: slow.To})
	r.advance(time.Second)
	r.only(1)
	r.dropped(stats.NoNeighbour, 1)
}
