package stats

import (
	"math/bits"
	"time"
)

// The first bucket ends at 10 µs. From there to 21 s, each doubling of the duration is
// split into ten equal buckets, so that no bucket is wider than 10% of what it counts.
const (
	firstBound  = 10 * time.Microsecond
	perDoubling = 10
	doublings   = 21
	bounds      = 1 + doublings*perDoubling
)

// A Histogram counts durations.
type Histogram struct {
	nanos   float64            // their sum, which would overflow a Duration
	buckets [bounds + 1]uint64 // the last has no upper bound
}

// Observe counts one duration.
func (h *Histogram) Observe(d time.Duration) {
	bucket := 0
	if d > firstBound {
		steps := uint64(d-1) / uint64(firstBound/perDoubling)
		doubling := bits.Len64(uint64(d-1)/uint64(firstBound)) - 1
		bucket = min(1+(doubling-1)*perDoubling+int(steps>>(doubling&63)), bounds)
	}
	h.buckets[bucket]++
	h.nanos += float64(d)
}

// upperBound returns the longest duration that a bucket counts.
func upperBound(bucket int) time.Duration {
	step := firstBound / perDoubling << (bucket / perDoubling)
	return step * time.Duration(perDoubling+bucket%perDoubling)
}

// Quantile returns the duration that a share q of the observations did not exceed, such
// as the median for 0.5. It is right to within 10% or 10 µs, up to 21 s. The result is
// false if the histogram is empty.
func (h *Histogram) Quantile(q float64) (time.Duration, bool) {
	count := h.count()
	if count == 0 {
		return 0, false
	}
	if h.nanos == 0 {
		return 0, true
	}
	rank, lower := q*float64(count), time.Duration(0)
	for bucket, n := range h.buckets[:bounds] {
		upper := upperBound(bucket)
		if n > 0 && rank <= float64(n) {
			return lower + time.Duration(rank/float64(n)*float64(upper-lower)), true
		}
		rank, lower = rank-float64(n), upper
	}
	return lower, true
}

func (h *Histogram) count() (count uint64) {
	for _, n := range h.buckets {
		count += n
	}
	return count
}

func (h *Histogram) merge(other *Histogram) {
	if other.nanos == 0 { // as in every stage but the queue's, and on a port without a rate
		h.buckets[0] += other.buckets[0]
		return
	}
	for i := range other.buckets {
		h.buckets[i] += other.buckets[i]
	}
	h.nanos += other.nanos
}

// since returns what has been observed after an earlier copy of the histogram.
func (h *Histogram) since(earlier *Histogram) Histogram {
	recent := Histogram{nanos: h.nanos - earlier.nanos}
	for i := range h.buckets {
		recent.buckets[i] = h.buckets[i] - earlier.buckets[i]
	}
	return recent
}

// A resolution says which of a histogram's bounds a metric has.
type resolution func(bucket int) bool

// coarse has the bounds that double from 10 µs to 1.3 s.
func coarse(bucket int) bool {
	return bucket%perDoubling == 0 && upperBound(bucket) < 2*time.Second
}

// fine adds every bound from 1 ms up.
func fine(bucket int) bool { return coarse(bucket) || upperBound(bucket) > time.Millisecond }

// cumulative returns the histogram as Prometheus has it, in seconds.
func (h *Histogram) cumulative(has resolution) (count uint64, sum float64, upTo map[float64]uint64) {
	upTo = map[float64]uint64{}
	for bucket, n := range h.buckets {
		count += n
		if bucket < bounds && has(bucket) {
			upTo[float64(upperBound(bucket))/float64(time.Second)] = count
		}
	}
	return count, h.nanos / float64(time.Second), upTo
}
