// Package graph places the nodes of a network on a plane.
//
// It minimises stress, as in Gansner, Koren and North's "Graph Drawing by Stress
// Majorization": each two nodes should be as far apart as the shortest path between them is long.
// A leaf, which is a node with one edge, then goes into the widest free angle at its neighbour.
package graph

import (
	"cmp"
	"math"
	"math/cmplx"
	"slices"
)

// An Edge joins two nodes, and says how far apart they should be.
type Edge struct {
	From, To int
	Length   float64
}

// Place returns each node's position, with x as its real part and y as its imaginary part.
// The drawing's long side is horizontal, and node 0 is in its left half. The same edges give
// the same positions. The time grows with the cube of the nodes, so it suits up to a hundred.
func Place(nodes int, edges []Edge) []complex128 {
	around := make([][]Edge, nodes) // by the node that they are from
	for _, e := range edges {
		around[e.From] = append(around[e.From], e)
		around[e.To] = append(around[e.To], Edge{From: e.To, To: e.From, Length: e.Length})
	}
	isLeaf := func(node int) bool { return len(around[node]) == 1 && len(around[around[node][0].To]) > 1 }

	var core []int
	for node := range nodes {
		if !isLeaf(node) {
			core = append(core, node)
		}
	}
	// The core's edges get one length, since unequal ones could flatten a cycle into a line.
	var coreEdges []Edge
	var length float64
	for _, e := range edges {
		if !isLeaf(e.From) && !isLeaf(e.To) {
			coreEdges, length = append(coreEdges, Edge{From: slices.Index(core, e.From), To: slices.Index(core, e.To), Length: 1}), max(length, e.Length)
		}
	}

	positions := make([]complex128, nodes)
	for i, p := range minimiseStress(len(core), coreEdges) {
		positions[core[i]] = p * complex(max(length, 1), 0)
	}
	for _, node := range core {
		var taken []float64
		var leaves []Edge
		for _, e := range around[node] {
			if isLeaf(e.To) {
				leaves = append(leaves, e)
			} else {
				taken = append(taken, cmplx.Phase(positions[e.To]-positions[node]))
			}
		}
		for i, angle := range freeAngles(taken, len(leaves)) {
			positions[leaves[i].To] = positions[node] + cmplx.Rect(leaves[i].Length, angle)
		}
	}

	if real(positions[0]) > 0 {
		for i, p := range positions {
			positions[i] = -cmplx.Conj(p)
		}
	}
	return positions
}

// freeAngles returns n directions from a node, as far from the taken ones and from each other as they can be.
func freeAngles(taken []float64, n int) (angles []float64) {
	if len(taken) == 0 && n > 0 {
		return append(freeAngles([]float64{0}, n-1), 0)
	}
	type gap struct{ start, width, leaves float64 }
	var gaps []gap
	slices.Sort(taken)
	for i, start := range taken {
		end := taken[0] + 2*math.Pi
		if i+1 < len(taken) {
			end = taken[i+1]
		}
		gaps = append(gaps, gap{start: start, width: end - start})
	}

	for range n {
		roomiest := slices.MaxFunc(gaps, func(a, b gap) int { return cmp.Compare(a.width/(a.leaves+2), b.width/(b.leaves+2)) })
		gaps[slices.Index(gaps, roomiest)].leaves++
	}
	for _, g := range gaps {
		for i := 1.0; i <= g.leaves; i++ {
			angles = append(angles, g.start+g.width*i/(g.leaves+1))
		}
	}
	return angles
}
