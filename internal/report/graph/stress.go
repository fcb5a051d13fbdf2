package graph

import (
	"math"
	"math/cmplx"
	"math/rand/v2"
)

// minimiseStress returns the best of several layouts, with its centre at 0 and its long side horizontal.
func minimiseStress(nodes int, edges []Edge) (best []complex128) {
	const attempts, rounds = 6, 400
	distances := shortestPaths(nodes, edges)
	random, least := rand.New(rand.NewPCG(1, 1)), math.Inf(1)
	for attempt := range attempts {
		positions := make([]complex128, nodes)
		for i := range positions {
			positions[i] = complex(distances[0][i], random.NormFloat64()*distances[0][i]/2)
			if attempt == 0 { // a chain would take very long to straighten from a random start
				positions[i] = complex(distances[0][i], 0)
			}
		}
		for range rounds {
			relax(positions, distances)
		}
		if s := stress(positions, distances); s < least {
			best, least = positions, s
		}
	}
	level(best)
	return best
}

// shortestPaths runs Floyd and Warshall's algorithm. Nodes with no path between them are
// taken to be as far apart as the farthest that have one.
func shortestPaths(nodes int, edges []Edge) [][]float64 {
	d := make([][]float64, nodes)
	for i := range d {
		d[i] = make([]float64, nodes)
		for j := range d[i] {
			if i != j {
				d[i][j] = math.Inf(1)
			}
		}
	}
	for _, e := range edges {
		d[e.From][e.To], d[e.To][e.From] = e.Length, e.Length
	}
	for via := range d {
		for i := range d {
			for j := range d {
				d[i][j] = min(d[i][j], d[i][via]+d[via][j])
			}
		}
	}

	farthest := 1.0
	for _, row := range d {
		for _, distance := range row {
			if !math.IsInf(distance, 1) {
				farthest = max(farthest, distance)
			}
		}
	}
	for _, row := range d {
		for j := range row {
			row[j] = min(row[j], farthest)
		}
	}
	return d
}

// relax moves each node to the weighted mean of where each other node would have it.
func relax(positions []complex128, distances [][]float64) {
	for i, p := range positions {
		var sum complex128
		var weights float64
		for j, other := range positions {
			if d := distances[i][j]; i != j {
				weight := 1 / (d * d)
				sum += complex(weight, 0) * (other + (p-other)*complex(d/max(cmplx.Abs(p-other), 1e-9), 0))
				weights += weight
			}
		}
		if weights > 0 {
			positions[i] = sum / complex(weights, 0)
		}
	}
}

func stress(positions []complex128, distances [][]float64) (sum float64) {
	for i := range positions {
		for j := range i {
			excess := cmplx.Abs(positions[i]-positions[j])/distances[i][j] - 1
			sum += excess * excess
		}
	}
	return sum
}

// level turns the positions about their centre, until their principal axis is horizontal.
func level(positions []complex128) {
	var centre, squares complex128
	for _, p := range positions {
		centre += p / complex(float64(len(positions)), 0)
	}
	for _, p := range positions {
		squares += (p - centre) * (p - centre) // squaring doubles the angle, so opposite ends add up
	}
	turn := cmplx.Rect(1, -cmplx.Phase(squares)/2)
	for i, p := range positions {
		positions[i] = (p - centre) * turn
	}
}
