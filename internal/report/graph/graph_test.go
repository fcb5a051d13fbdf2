package graph

import (
	"math"
	"math/cmplx"
	"testing"
)

func TestNodesKeepApart(t *testing.T) {
	for name, test := range map[string]struct {
		nodes int
		edges []Edge
		least float64 // distance between any two
	}{
		"one node":         {1, nil, 0},
		"a pair":           {2, []Edge{{0, 1, 10}}, 9.9},
		"a star":           {5, []Edge{{0, 4, 10}, {1, 4, 10}, {2, 4, 10}, {3, 4, 10}}, 9.9},
		"a thin triangle":  {3, []Edge{{0, 1, 10}, {1, 2, 1}, {2, 0, 1}}, 9.9},
		"a chain of hosts": {6, []Edge{{0, 1, 10}, {1, 2, 10}, {2, 3, 10}, {3, 4, 10}, {5, 2, 10}}, 9.9},
		"two islands":      {4, []Edge{{0, 1, 10}, {2, 3, 10}}, 5},
	} {
		positions := Place(test.nodes, test.edges)
		for i, p := range positions {
			if cmplx.IsNaN(p) || real(positions[0]) > 0 {
				t.Fatalf("%s: %v", name, positions)
			}
			for j, other := range positions[:i] {
				if d := cmplx.Abs(p - other); d < test.least {
					t.Errorf("%s: nodes %d and %d are %.1f apart", name, j, i, d)
				}
			}
		}
	}
}

func TestChainRunsFromLeftToRight(t *testing.T) {
	positions := Place(5, []Edge{{0, 1, 10}, {1, 2, 10}, {2, 3, 10}, {3, 4, 10}})
	for i, p := range positions {
		if math.Abs(real(p)-10*float64(i-2)) > 1 || math.Abs(imag(p)) > 1 {
			t.Errorf("node %d is at %v", i, p)
		}
	}
}
