//go:build linux

package pipeline_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/stats"
)

// changeRate changes port 1's rate in one of the two ways.
func (r *rig) changeRate(rate aqm.Rate, byReload bool) {
	r.t.Helper()
	if !byReload || rate == 0 {
		r.setRate(1, rate)
		return
	}
	config := r.config
	config.Ports = slices.Clone(config.Ports)
	config.Ports[1].Rate = rate
	r.reload(config)
}

func TestBusyPortSendsWhatItsRatesAllow(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const size, packets = 1000, 900
		rate := aqm.Mbit
		r := newRig(t, rapid.SampledFrom(allLayouts).Draw(t, "layout"), Port{Queue: aqm.Config{Limit: 1}}, Port{Rate: rate, Queue: aqm.Config{Discipline: "fifo", Limit: packets}})
		r.inject(0, slices.Repeat([]frame{sized(0, size)}, packets)...)

		var allowed float64
		var sent int
		for range 12 {
			rate = rapid.SampledFrom([]aqm.Rate{0, 100, aqm.Mbit, 3 * aqm.Mbit, 20 * aqm.Mbit}).Draw(t, "rate")
			r.changeRate(rate, rapid.Bool().Draw(t, "by a reload"))
			lasts := time.Duration(rapid.IntRange(1, 25_000).Draw(t, "microseconds")) * time.Microsecond
			r.advance(lasts)

			// A packet leaves when its turn begins.
			allowed, sent = allowed+rate.Bytes(lasts)/size, sent+len(r.ports[1].take())
			if p := r.Snapshot().Ports[1]; math.Abs(float64(sent)-allowed-0.5) > 0.501 || p.Rate != rate || p.Paused != (rate == 0) {
				t.Fatalf("%d packets have left, and the rates allow %.3f; at %v the port shows %v, paused %v", sent, allowed, rate, p.Rate, p.Paused)
			}
		}
	})
}

// The limit, the delay line, the pool and the size of GSO frames all follow from the rate.
func TestPortThatIsSetToARateWorksLikeOneThatStartedWithIt(t *testing.T) {
	const rate, rounds = 400 * aqm.Mbit, 400
	classes := slices.Clone(olympic)
	classes[2].Guarantee.MinShare = 0.1
	run := func(first aqm.Rate) (counters map[string]uint64, largest int) {
		out := settings.WithFileDefaults(Port{Rate: aqm.Mbit, Delay: 60 * time.Millisecond})
		if out.Rate = first; first == 0 {
			out.Delay = 0
		}
		r := newRigOf(t, Config{Classes: classes, Ports: []Port{{Queue: aqm.Config{Limit: 1}}, out}})
		defer func() { _ = r.Close() }() // its pool is large for a 32-bit machine
		r.setRate(1, rate)
		bronze := overIPv4
		bronze.TOS = uint8(olympic[2].DSCP[0]) << 2
		for range rounds {
			r.inject(0, superPacket(overIPv4, 60, 458), superPacket(bronze, 2, 458))
			r.advance(250 * time.Microsecond)
			for _, f := range r.ports[1].take() {
				largest = max(largest, len(f.bytes))
			}
		}
		return countersByName(r.Snapshot()), largest
	}

	want, wantLargest := run(rate)
	if want["b gold dropped"] == 0 || want["b bronze protected"] == 0 || wantLargest <= port.FullFrame {
		t.Fatalf("too little happened: %v", want)
	}
	for _, first := range []aqm.Rate{0, aqm.Mbit, 10 * aqm.Gbit} {
		got, largest := run(first)
		for _, name := range []string{"b gold arrivals", "b gold sent", "b gold dropped", "b bronze protected"} {
			if first == 0 && name == "b gold sent" { // it has no delay
				continue
			}
			if math.Abs(float64(got[name])/float64(want[name])-1) > 0.02 || largest != wantLargest {
				t.Errorf("from %v: %s is %d, want %d; the largest frame has %d bytes, want %d", first, name, got[name], want[name], largest, wantLargest)
			}
		}
	}
}

func TestPausedPortHoldsItsPacketsUntilARateOrAReload(t *testing.T) {
	for _, byReload := range []bool{false, true} {
		r := newRig(t, LayoutFused, Port{}, Port{Rate: aqm.Gbit, Queue: aqm.Config{Discipline: "fifo", Limit: 50}})
		r.inject(0, superPacket(overIPv4, 10, 1000))
		r.setRate(1, 0)
		r.inject(0, superPacket(overIPv4, 60, 1000))
		r.advance(time.Hour)
		r.only(1) // which was on the link already
		r.dropped(stats.Overflow, 19)

		r.changeRate(aqm.Gbit, byReload)
		r.advance(time.Millisecond)
		if sent := len(onTheWire(t, r.ports[1].take()...)); sent != 50 {
			t.Errorf("by a reload %v: %d packets left", byReload, sent)
		}
	}
}

func TestRateThatAPortsDisciplineCannotTakeIsRefused(t *testing.T) {
	classes := slices.Clone(olympic)
	classes[0].Guarantee.MinShare = 0.1
	r := newRigOf(t, Config{Classes: classes, Ports: []Port{{}, {Queue: aqm.Config{Discipline: "fifo"}}}})
	if err := r.SetRate("b", aqm.Kbit); err == nil {
		t.Error("fifo was given a guarantee")
	}
	r.inject(0, sized(0, 1000), sized(0, 1000))
	if sent, p := len(r.ports[1].take()), r.Snapshot().Ports[1]; sent != 2 || p.Rate != 0 {
		t.Errorf("%d packets left, at a rate of %v", sent, p.Rate)
	}
}
