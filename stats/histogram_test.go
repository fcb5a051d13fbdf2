package stats

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestEachBucketEndsAtItsBound(t *testing.T) {
	for bucket := range bounds {
		var h Histogram
		h.Observe(upperBound(bucket))
		h.Observe(upperBound(bucket) + 1)
		if h.buckets[bucket] != 1 || h.buckets[bucket+1] != 1 {
			t.Errorf("bucket %d does not end at %v", bucket, upperBound(bucket))
		}
	}
}

func TestQuantilesMatchSortedSamples(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for scale := float64(time.Microsecond); scale < float64(2*time.Second); scale *= 1.37 {
		for name, draw := range map[string]func() float64{
			"constant":    func() float64 { return 1 },
			"exponential": random.ExpFloat64,
			"two peaks":   func() float64 { return float64(1 + 7*random.IntN(2)) },
		} {
			var h Histogram
			samples := make([]time.Duration, 1001)
			for i := range samples {
				samples[i] = time.Duration(scale * draw())
				h.Observe(samples[i])
			}
			slices.Sort(samples)
			for _, q := range []float64{0.5, 0.99} {
				want := samples[int(math.Ceil(q*float64(len(samples))))-1]
				if got, _ := h.Quantile(q); (got - want).Abs() > max(want/10, firstBound) {
					t.Errorf("%s: quantile %v is %v, want %v", name, q, got, want)
				}
			}
		}
	}
}

func TestQuantilesAtTheExtremes(t *testing.T) {
	var h Histogram
	if _, ok := h.Quantile(0.5); ok {
		t.Error("an empty histogram has a median")
	}
	h.Observe(0)
	if got, ok := h.Quantile(0.99); got != 0 || !ok {
		t.Errorf("%v where nothing waited", got)
	}
	h.Observe(math.MaxInt64)
	if got, _ := h.Quantile(0.99); got != upperBound(bounds-1) {
		t.Errorf("%v beyond the last bound", got)
	}
}

func TestMetricKeepsItsBounds(t *testing.T) {
	var h Histogram
	for _, d := range []time.Duration{0, firstBound, firstBound + 1, 4 * firstBound, time.Minute} {
		h.Observe(d)
	}
	want := map[float64]uint64{10e-6: 2, 20e-6: 3}
	for bound := 40e-6; bound < 1.4; bound *= 2 {
		want[bound] = 4
	}
	count, sum, upTo := h.cumulative(coarse)
	if count != 5 || math.Abs(sum-60.00006) > 1e-6 || !maps.Equal(upTo, want) {
		t.Errorf("count %d, sum %v, buckets %v", count, sum, upTo)
	}

	_, _, upTo = h.cumulative(fine)
	lower := 0.0
	for _, upper := range slices.Sorted(maps.Keys(upTo)) {
		if delete(want, upper); upper-lower > max(0.1001*lower, 1e-3) {
			t.Errorf("a fine bucket runs from %v to %v", lower, upper)
		}
		lower = upper
	}
	if len(want) > 0 {
		t.Errorf("the fine buckets lack %v", want)
	}
}
