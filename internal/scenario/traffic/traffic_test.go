package traffic

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func seeded() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

func TestSourcesKeepTheirRateAndDifferInBurstiness(t *testing.T) {
	const end, gap = 100 * time.Second, Gap(time.Millisecond)
	bursts := Periods{Burst: 5 * time.Millisecond, Idle: 15 * time.Millisecond}
	for _, test := range []struct {
		name      string
		source    Source
		variation float64 // of the gaps: their standard deviation over their mean
	}{
		{"constant", Constant(gap, seeded()), 0},
		{"poisson", Poisson(gap, seeded()), 1},
		{"onoff", OnOff(gap*Gap(bursts.Duty()), bursts, end, seeded()), math.Sqrt(2 * 0.05 * 15 * 15)}, // a pause in every 20 gaps
	} {
		var packets, squares float64
		for before, at := test.source.Next(), test.source.Next(); at < end; before, at = at, test.source.Next() {
			packets++
			squares += math.Pow(float64(at-before)/float64(gap)-1, 2)
		}
		if variation := math.Sqrt(squares / packets); math.Abs(packets/1e5-1) > 0.04 || math.Abs(variation-test.variation) > 0.05*test.variation+0.001 {
			t.Errorf("%s: %v packets, with a variation of %.2f", test.name, packets, variation)
		}
	}
}

func TestSourcesDoNotStartInStep(t *testing.T) {
	const sources, end, gap = 4000, time.Second, Gap(10 * time.Millisecond)
	periods, random := Periods{Burst: time.Minute, Idle: 3 * time.Minute}, seeded()
	packets := 0.0
	for range sources {
		for source := OnOff(gap, periods, end, random); source.Next() < end; {
			packets++
		}
	}
	if want := sources * 100 * periods.Duty(); math.Abs(packets/want-1) > 0.1 {
		t.Errorf("%v packets in the first second, want %v", packets, want)
	}
}

func TestParetoPeriods(t *testing.T) {
	periods, random := Periods{Shape: 1.2}, seeded()
	draws := make([]Gap, 100_000)
	for i := range draws {
		draws[i] = periods.draw(6*time.Millisecond, random)
	}
	slices.Sort(draws)
	for _, quantile := range []float64{0, 0.5, 0.99} {
		got, want := float64(draws[int(quantile*1e5)]), 1e6/math.Pow(1-quantile, 1/1.2)
		if math.Abs(got/want-1) > 0.08 {
			t.Errorf("quantile %v is %.0f, want %.0f", quantile, got, want)
		}
	}
}

func TestOnTimeForetellsThePackets(t *testing.T) {
	const end, gap = 10 * time.Second, Gap(100 * time.Microsecond)
	periods := Periods{Burst: time.Millisecond, Idle: 4 * time.Millisecond, Shape: 1.2}
	packets := 0.0
	for source := OnOff(gap, periods, end, seeded()); source.Next() < end; {
		packets++
	}
	if want := float64(periods.OnTime(end, seeded()) / gap); math.Abs(packets-want) > 1 {
		t.Errorf("%v packets, want %v", packets, want)
	}
}

func TestEventQueueAgainstASlice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		times := slices.Repeat([]time.Duration{Never}, rapid.IntRange(1, 20).Draw(t, "actors"))
		events := NewEventQueue(len(times))
		for range 50 {
			actor := rapid.IntRange(0, len(times)-1).Draw(t, "actor")
			times[actor] = rapid.SampledFrom([]time.Duration{0, 1, 2, 3, time.Hour, Never}).Draw(t, "time")
			events.Set(actor, times[actor])
			if first, at := events.First(); at != slices.Min(times) || at != Never && times[first] != at {
				t.Fatalf("first is %d at %v, of %v", first, at, times)
			}
		}
	})
}
