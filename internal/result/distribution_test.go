package result

import (
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestQuantilesAreThoseOfTheSortedDurations(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		durations := rapid.SliceOfN(rapid.Int64Range(0, int64(1000*time.Hour)), 1, 200).Draw(t, "durations")
		var halves [2]Distribution
		for i, d := range durations {
			halves[i%2].Add(time.Duration(d), 1)
		}
		halves[0].Merge(&halves[1])

		slices.Sort(durations)
		for _, share := range []float64{0.01, 0.5, 0.95, 0.99, 1} {
			want := float64(durations[int(math.Ceil(share*float64(len(durations))))-1])
			if got := float64(halves[0].Quantile(share)); math.Abs(got-want) > 0.004*want {
				t.Fatalf("quantile %v is %v, want %v", share, got, want)
			}
		}
	})
}
