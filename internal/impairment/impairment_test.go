package impairment

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

func TestLossHasItsShareAndItsBursts(t *testing.T) {
	const packets = 1_000_000
	for _, test := range []struct{ share, burst, wantBurst float64 }{
		{0.02, 0, 1 / 0.98}, {0.02, 1, 1}, {0.02, 8, 8}, {0.75, ShortestBurst(0.75), 3},
	} {
		loss, random := NewLoss(test.share, test.burst), rand.New(rand.NewPCG(1, 2))
		var lost, bursts float64
		var inBurst bool
		for range packets {
			dropped := loss.Drops(random)
			if dropped {
				lost++
			}
			if dropped && !inBurst {
				bursts++
			}
			inBurst = dropped
		}
		tolerance := 6 / math.Sqrt(bursts)
		if math.Abs(lost/packets/test.share-1) > tolerance || math.Abs(lost/bursts/test.wantBurst-1) > tolerance {
			t.Errorf("%+v: lost %.4f, in bursts of %.2f", test, lost/packets, lost/bursts)
		}
	}
}

func TestJitterStaysInRangeAndKeepsOrder(t *testing.T) {
	const ms = time.Millisecond
	for _, gap := range []time.Duration{ms / 100, 10 * ms} {
		delay, random := Delay{Mean: 10 * ms, Jitter: 2 * ms}, rand.New(rand.NewPCG(1, 2))
		least, most, last := time.Hour, time.Duration(0), time.Duration(0)
		for sent := gap; sent < 10_000*gap; sent += gap {
			arrival := delay.Arrival(sent, random)
			if arrival < last {
				t.Fatalf("a packet arrives at %v, and the one before it at %v", arrival, last)
			}
			least, most, last = min(least, arrival-sent), max(most, arrival-sent), arrival
		}
		if least < 8*ms || most > 12*ms || gap > ms && most-least < 39*ms/10 {
			t.Errorf("with a gap of %v, delays are from %v to %v", gap, least, most)
		}
	}
}
