package pepd

import (
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"
)

// The figures are from a separate, exact solution, for a buffer of 120 and
// messages of 6 packets.
func TestKnownSolutions(t *testing.T) {
	for _, test := range []struct {
		share, load float64
		low, high   int
		want        Solution
	}{
		{0.2, 0.8, 60, 80, Solution{1.00000, 1.00000, 1.00000, 4.00}},
		{0.2, 1.2, 60, 80, Solution{0.83332, 0.99982, 0.79169, 53.31}},
		{0.2, 1.6, 60, 80, Solution{0.62500, 0.99712, 0.53197, 58.93}},
		{0.2, 2.0, 60, 80, Solution{0.50000, 0.98913, 0.37772, 61.45}},
		{0.2, 2.2, 60, 80, Solution{0.45454, 0.98301, 0.32243, 62.44}},
		{0.5, 0.8, 60, 80, Solution{1.00000, 1.00000, 1.00000, 4.00}},
		{0.5, 1.2, 60, 80, Solution{0.83332, 0.99665, 0.67000, 55.56}},
		{0.5, 1.6, 60, 80, Solution{0.62500, 0.95511, 0.29489, 64.26}},
		{0.5, 2.0, 60, 80, Solution{0.50000, 0.87005, 0.12995, 69.43}},
		{0.5, 2.2, 60, 80, Solution{0.45454, 0.82193, 0.08715, 71.37}},
		{0.8, 0.8, 60, 80, Solution{1.00000, 1.00000, 1.00000, 4.00}},
		{0.8, 1.2, 60, 80, Solution{0.83333, 0.95261, 0.35620, 63.15}},
		{0.8, 1.6, 60, 80, Solution{0.62500, 0.76774, 0.05402, 73.79}},
		{0.8, 2.0, 60, 80, Solution{0.49999, 0.62172, 0.01309, 77.19}},
		{0.8, 2.2, 60, 80, Solution{0.45453, 0.56639, 0.00710, 78.17}},
		{0.5, 1.2, 120, 120, Solution{0.74420, 0.74420, 0.74420, math.NaN()}},
		{0.5, 1.6, 120, 120, Solution{0.46028, 0.46028, 0.46028, math.NaN()}},
		{0.5, 2.2, 120, 120, Solution{0.26920, 0.26920, 0.26920, math.NaN()}},
		{0.5, 2.2, 60, 60, Solution{0.45455, 0.45455, 0.45455, math.NaN()}},
		{0.5, 2.0, 80, 80, Solution{0.49999, 0.49999, 0.49999, math.NaN()}},
	} {
		got := Solve(Traffic{MeanLength: 6, HighShare: test.share, Load: test.load}, Buffer{120, test.low, test.high})
		if !(goodputsApart(got, test.want) <= 1e-5) || math.Abs(got.MeanQueue-test.want.MeanQueue) > 0.005 {
			t.Errorf("%+v: got %.6f", test, got)
		}
	}
}

func goodputsApart(a, b Solution) float64 {
	return max(math.Abs(a.Goodput-b.Goodput), math.Abs(a.GoodputHigh-b.GoodputHigh), math.Abs(a.GoodputLow-b.GoodputLow))
}

// denseSolve builds the whole chain from the scheme's rules, and solves it by
// elimination. State 2i is a length of i in normal mode, and 2i+1 in discarding.
func denseSolve(t *rapid.T, traffic Traffic, b Buffer) (s Solution) {
	load, q, states := traffic.Load, 1/traffic.MeanLength, 2*(b.Size+1)
	balance := mat.NewDense(states, states, nil)
	move := func(from, to int, rate float64) {
		balance.Set(from, from, balance.At(from, from)-rate)
		balance.Set(to, from, balance.At(to, from)+rate)
	}
	for state := range states {
		length, accepted := state/2, 0.0
		if length < b.Low {
			accepted += q * (1 - traffic.HighShare)
		}
		if length < b.High {
			accepted += q * traffic.HighShare
		}
		if length < b.Size && state%2 == 0 {
			accepted += 1 - q
		}
		if accepted > 0 {
			move(state, 2*length+2, load*accepted)
		}
		move(state, 2*length+1, load*(1-accepted))
		if length > 0 {
			move(state, state-2, 1)
		}
	}
	ones := mat.NewVecDense(states, nil)
	ones.SetVec(0, 1)
	for state := range states {
		balance.Set(0, state, 1)
	}
	var shares, completes, good mat.VecDense
	if err := shares.SolveVec(balance, ones); err != nil {
		t.Fatal(err)
	}

	// Row k−1 is the length k just after a packet; the next finds m.
	stay, onward := 1/(1+load), mat.NewDense(b.Size, b.Size, nil)
	ends := mat.NewVecDense(b.Size, nil)
	for k := 1; k <= b.Size; k++ {
		ends.SetVec(k-1, q)
		for m := 0; m <= min(k, b.Size-1); m++ {
			chance := math.Pow(stay, float64(k-m))
			if m > 0 {
				chance *= 1 - stay
			}
			onward.Set(k-1, m, -(1-q)*chance)
		}
		onward.Set(k-1, k-1, onward.At(k-1, k-1)+1)
	}
	if completes.SolveVec(onward, ends) != nil || good.SolveVec(onward, &completes) != nil {
		t.Fatal("singular")
	}

	for length := range b.High {
		goodput := q * (shares.AtVec(2*length) + shares.AtVec(2*length+1)) * good.AtVec(length)
		s.GoodputHigh += goodput
		if length < b.Low {
			s.GoodputLow += goodput
		}
	}
	s.Goodput = traffic.HighShare*s.GoodputHigh + (1-traffic.HighShare)*s.GoodputLow
	return s
}

// Small buffers show an error of one in a threshold, which large ones hide.
func TestSolveAgainstElimination(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		traffic := Traffic{
			MeanLength: rapid.SampledFrom([]float64{1, 1.5, 6, 40}).Draw(t, "length"),
			HighShare:  rapid.SampledFrom([]float64{0, 0.3, 1}).Draw(t, "share"),
			Load:       rapid.Float64Range(0.1, 5).Draw(t, "load"),
		}
		b := Buffer{Size: rapid.IntRange(1, 15).Draw(t, "size")}
		b.High = rapid.IntRange(0, b.Size).Draw(t, "high")
		b.Low = rapid.IntRange(0, b.High).Draw(t, "low")
		if got, want := Solve(traffic, b), denseSolve(t, traffic, b); !(goodputsApart(got, want) < 1e-7) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func TestLargestBufferNeitherOverflowsNorVanishes(t *testing.T) {
	for load, want := range map[float64]float64{0.01: 1, 0.5: 1, 2: 0.5, 1000: 0.001} {
		got := Solve(Traffic{MeanLength: 6, HighShare: 0.5, Load: load}, Buffer{maxBuffer, maxBuffer / 2, maxBuffer * 3 / 4})
		if !(math.Abs(got.Goodput/want-1) < 1e-6) {
			t.Errorf("load %v: goodput %v, want %v", load, got.Goodput, want)
		}
	}
}

func TestDesignFindsTheSmallestBuffer(t *testing.T) {
	traffic, goal := Traffic{MeanLength: 6, HighShare: 0.5, Load: 1.6}, Goal{High: 0.9, Low: 0.3}
	meets := func(b Buffer) bool {
		s := Solve(traffic, b)
		return s.GoodputHigh >= goal.High && s.GoodputLow >= goal.Low
	}
	b, err := Design(traffic, goal, 0)
	if err != nil || !meets(b) {
		t.Fatalf("%+v, %v", b, err)
	}
	for high := range b.Size {
		for low := range high + 1 {
			if smaller := (Buffer{b.Size - 1, low, high}); meets(smaller) {
				t.Fatalf("chose %+v, but %+v will do", b, smaller)
			}
		}
	}

	if _, err := Design(traffic, Goal{High: 1, Low: 0.5}, 0); err == nil || !strings.Contains(err.Error(), "120% of the link") {
		t.Errorf("an impossible goal gave %v", err)
	}
	if _, err := Design(traffic, goal, b.Size-1); err == nil {
		t.Error("too small a buffer was accepted")
	}
}
