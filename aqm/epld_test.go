package aqm

import (
	"math"
	"testing"
)

// The classes have the same number of packets queued, but not the same counts.
func TestEPLDSharesDropsByLossTimesVirtualLength(t *testing.T) {
	q := mustNew(t, Config{Discipline: "epld", Trigger: "tail", Loss: []float64{1, 2}, Limit: 9}, nil)
	q.Enqueue(Packet{Class: 0, Count: 6})
	q.Enqueue(Packet{Class: 1, Count: 1})

	const drops, want = 1000, 1000 * (1 * 6.0) / (1*6 + 2*1)
	var chosen [2]float64
	for range drops {
		chosen[q.discipline.(*epld).chooseClass()]++
	}
	if math.Abs(chosen[0]-want) > 1 { // the choice keeps an account, and is not random
		t.Errorf("the classes took %v of the drops, want %v for the first", chosen, want)
	}
}
