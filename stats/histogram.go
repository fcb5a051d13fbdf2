package stats

import (
	"math/bits"
	"time"
)

// The buckets' upper bounds double from 10 µs to 1.3 s.
const (
	firstBound = 10 * time.Microsecond
	bounds     = 18
)

// A Histogram counts durations.
type Histogram struct {
	buckets [bounds + 1]uint64 // the last has no upper bound
	nanos   float64            // their sum, which would overflow a Duration
}

// Observe counts one duration.
func (h *Histogram) Observe(d time.Duration) {
	bucket := 0
	if d > firstBound {
		bucket = min(bits.Len64(uint64(d-1)/uint64(firstBound)), bounds)
	}
	h.buckets[bucket]++
	h.nanos += float64(d)
}

func (h *Histogram) merge(other *Histogram) {
	for i, n := range other.buckets {
		h.buckets[i] += n
	}
	h.nanos += other.nanos
}

// cumulative returns the histogram as Prometheus has it, in seconds.
func (h *Histogram) cumulative() (count uint64, sum float64, upTo map[float64]uint64) {
	upTo = make(map[float64]uint64, bounds)
	for i, n := range h.buckets {
		count += n
		if i < bounds {
			upTo[float64(firstBound<<i)/float64(time.Second)] = count
		}
	}
	return count, h.nanos / float64(time.Second), upTo
}
