package dscp

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

// The models add one token at a time, as RFC 2697 and RFC 2698 word it. A token
// comes each second for the committed rate, and two for the peak.
func TestMetersAgainstTheRFCs(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		committed, other := rapid.IntRange(1, 20).Draw(t, "committed"), rapid.IntRange(0, 20).Draw(t, "other")
		single := NewSingleRate(Bucket{1, float64(committed)}, float64(other))
		double := NewTwoRate(Bucket{1, float64(committed)}, Bucket{2, float64(other)})
		tc, te, twoC, twoP := committed, other, committed, other

		var now time.Duration
		for range 50 {
			for range rapid.IntRange(0, 12).Draw(t, "seconds") {
				now += time.Second
				if tc < committed {
					tc++
				} else if te < other {
					te++
				}
				twoC, twoP = min(twoC+1, committed), min(twoP+2, other)
			}
			size := rapid.IntRange(1, 10).Draw(t, "size")

			want := Red
			if tc >= size {
				want, tc = Green, tc-size
			} else if te >= size {
				want, te = Yellow, te-size
			}
			if got := single.Mark(now, size); got != want {
				t.Fatalf("srTCM gave %d, want %d", got, want)
			}

			switch {
			case twoP < size:
				want = Red
			case twoC < size:
				want, twoP = Yellow, twoP-size
			default:
				want, twoP, twoC = Green, twoP-size, twoC-size
			}
			if got := double.Mark(now, size); got != want {
				t.Fatalf("trTCM gave %d, want %d", got, want)
			}
		}
	})
}
