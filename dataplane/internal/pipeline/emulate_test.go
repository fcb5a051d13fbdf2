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
	"github.com/prorata-router/prorata/stats"
)

func TestPortHoldsAPacketForItsTransmissionTime(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{Rate: 8 * aqm.Mbit, Delay: 5 * time.Millisecond, TransmissionTime: true})
	r.inject(0, sized(0, 1000), sized(0, 200), sized(0, 500))
	for range 100 {
		r.advance(100 * time.Microsecond)
	}

	var got []time.Duration
	for _, f := range r.ports[1].take() {
		got = append(got, f.at.Round(time.Microsecond))
	}
	if want := []time.Duration{6000 * time.Microsecond, 6200 * time.Microsecond, 6700 * time.Microsecond}; !slices.Equal(got, want) {
		t.Errorf("sent at %v, want %v", got, want)
	}
}

func TestJitterSpreadsTheDelayAndKeepsTheOrder(t *testing.T) {
	const packets, gap = 300, time.Millisecond
	r := newRig(t, LayoutFused, Port{}, Port{Delay: 5 * gap, Jitter: 2 * gap})
	for i := range packets + 10 {
		if i < packets {
			r.inject(0, sized(0, 100+i))
		}
		for range 10 {
			r.advance(gap / 10)
		}
	}

	var delays []time.Duration
	for i, f := range r.ports[1].take() {
		if len(f.bytes) != 100+i {
			t.Fatalf("packet %d came in place %d", len(f.bytes)-100, i)
		}
		delays = append(delays, f.at-time.Duration(i)*gap)
	}
	if least, most := slices.Min(delays), slices.Max(delays); len(delays) != packets || least < 3*gap || least > 4*gap || most < 6*gap || most > 7*gap {
		t.Errorf("%d packets took %v to %v, want %d that take 3 to 7 ms", len(delays), least, most, packets)
	}
}

func TestPortLosesSingleSegmentsOfASuperPacket(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newRig(t, LayoutFused, Port{}, Port{Loss: 0.5})
		r.inject(0, anySuperPacket(t))
		for _, f := range r.ports[1].take() {
			if f.gso != port.NoGSO {
				t.Fatal("segments were delivered together")
			}
		}
		r.drops()
	})
}

func TestPortLosesItsShareInBursts(t *testing.T) {
	const packets, share = 10_000, 0.2
	for setting, meanBurst := range map[float64]float64{0: 1 / (1 - share), 4: 4} {
		r := newRig(t, LayoutFused, Port{}, Port{Loss: share, LossBurst: setting})
		var lost, bursts float64
		for i, inBurst := 0, false; i < packets; i++ {
			r.inject(0, sized(0, 100))
			isLost := len(r.ports[1].take()) == 0
			if isLost {
				lost++
			}
			if isLost && !inBurst {
				bursts++
			}
			inBurst = isLost
		}
		if math.Abs(lost/packets/share-1) > 0.2 || math.Abs(lost/bursts/meanBurst-1) > 0.2 {
			t.Errorf("loss_burst %v: lost %v of %d packets in %v bursts", setting, lost, packets, bursts)
		}
		r.dropped(stats.LinkLoss, uint64(lost))
	}
}
