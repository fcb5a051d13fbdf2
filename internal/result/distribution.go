package result

import (
	"iter"
	"math"
	"math/bits"
	"slices"
	"time"
)

// A Distribution counts durations, each to within 0.4%. Its size grows with the ratio of
// the longest to the shortest, and not with their number.
type Distribution struct {
	counts      []uint64 // by bucket, from the first on
	first       int
	total       uint64
	least, most time.Duration
}

// Each doubling of the duration has 2^precision buckets of equal width.
const precision = 7

func bucketOf(t time.Duration) int {
	shift := max(bits.Len64(uint64(t))-precision-1, 0)
	return shift<<precision + int(t>>shift)
}

func middleOf(bucket int) time.Duration {
	shift := max(bucket>>precision-1, 0)
	return time.Duration(bucket-shift<<precision)<<shift + 1<<shift/2
}

// Add counts a duration n times. A negative one counts as zero.
func (d *Distribution) Add(t time.Duration, n uint64) {
	t = max(t, 0)
	if d.total == 0 || t < d.least || t > d.most {
		d.extendTo(t)
	}
	d.counts[bucketOf(t)-d.first] += n
	d.total += n
}

func (d *Distribution) extendTo(t time.Duration) {
	bucket := bucketOf(t)
	if d.total == 0 {
		*d = Distribution{first: bucket, least: t, most: t}
	}
	if bucket < d.first {
		d.counts, d.first = slices.Insert(d.counts, 0, make([]uint64, d.first-bucket)...), bucket
	}
	d.counts = append(d.counts, make([]uint64, max(bucket-d.first+1-len(d.counts), 0))...)
	d.least, d.most = min(d.least, t), max(d.most, t)
}

// All yields each duration that has been counted and how often, from the shortest.
func (d *Distribution) All() iter.Seq2[time.Duration, uint64] {
	return func(yield func(time.Duration, uint64) bool) {
		for i, n := range d.counts {
			if n > 0 && !yield(min(max(middleOf(d.first+i), d.least), d.most), n) {
				return
			}
		}
	}
}

// Merge adds the durations of another distribution.
func (d *Distribution) Merge(other *Distribution) {
	for t, n := range other.All() {
		d.Add(t, n)
	}
}

// Count returns how many durations there are.
func (d *Distribution) Count() uint64 { return d.total }

// Quantile returns the duration that the given share do not exceed, or 0 if there are none.
func (d *Distribution) Quantile(share float64) time.Duration {
	rank := uint64(math.Ceil(share * float64(d.total)))
	for t, n := range d.All() {
		if rank <= n {
			return t
		}
		rank -= n
	}
	return d.most
}
