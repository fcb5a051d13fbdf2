package aqm

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got/want-1) <= tolerance) {
		t.Errorf("%s = %.4g, want %.4g within %g%%", what, got, want, 100*tolerance)
	}
}

// crossLink returns the packets that get through one queue.
func crossLink(t *testing.T, config Config, in []Packet, random *rand.Rand) (out []Packet, meanQueue float64) {
	t.Helper()
	q, err := New(config, random, func(Packet, Cause) {})
	if err != nil {
		t.Fatal(err)
	}
	serve := func(now time.Duration) {
		for p, ok := q.Dequeue(now); ok; p, ok = q.Dequeue(now) {
			out = append(out, p)
		}
	}

	slices.SortFunc(in, func(a, b Packet) int { return cmp.Compare(a.Arrival, b.Arrival) })
	for _, p := range in {
		serve(p.Arrival)
		meanQueue += float64(q.Len()) / float64(len(in))
		q.Enqueue(p)
	}
	serve(time.Hour)
	return out, meanQueue
}
