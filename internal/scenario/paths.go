package scenario

import "slices"

// Paths finds shortest paths. Only routers forward, and of equal paths the one
// whose links come first in the file wins.
type Paths struct {
	// Nodes and edges are numbered from 1, so that 0 is none.
	numbers map[string]int
	hosts   int // they come first
	edges   []edge

	out   [][]int32 // by node, the edges that leave it
	trees [][]int32 // by source, the edge by which each node is reached
}

// An edge is a hop between numbered nodes.
type edge struct {
	Hop
	from, to int
}

// Paths returns the scenario's paths.
func (s *Scenario) Paths() *Paths {
	p := &Paths{numbers: map[string]int{}, edges: make([]edge, 1), out: make([][]int32, 1)}
	for _, host := range s.Hosts {
		p.number(host)
	}
	p.hosts = len(p.numbers)

	for i, link := range s.Links {
		hop := Hop{Link: i, From: link.From, To: link.To}
		p.add(hop)
		p.add(hop.Reverse())
	}
	p.trees = make([][]int32, len(p.out))
	return p
}

func (p *Paths) number(node string) int {
	if p.numbers[node] == 0 {
		p.numbers[node], p.out = len(p.out), append(p.out, nil)
	}
	return p.numbers[node]
}

func (p *Paths) add(hop Hop) {
	e := edge{Hop: hop, from: p.number(hop.From), to: p.number(hop.To)}
	p.out[e.from] = append(p.out[e.from], int32(len(p.edges)))
	p.edges = append(p.edges, e)
}

// Between returns the path from one node to another, or nil if there is none.
func (p *Paths) Between(from, to string) (path []Hop) {
	reachedBy := p.tree(p.numbers[from])
	for i := reachedBy[p.numbers[to]]; i != 0; i = reachedBy[p.edges[i].from] {
		path = append(path, p.edges[i].Hop)
	}
	slices.Reverse(path)
	return path
}

func (p *Paths) reaches(from, to string) bool { return p.tree(p.numbers[from])[p.numbers[to]] != 0 }

// tree searches breadth first, once for each source.
func (p *Paths) tree(source int) []int32 {
	if p.trees[source] != nil {
		return p.trees[source]
	}
	reachedBy := make([]int32, len(p.out))
	for frontier := []int{source}; len(frontier) > 0; frontier = frontier[1:] {
		for _, i := range p.out[frontier[0]] {
			if to := p.edges[i].to; reachedBy[to] == 0 && to != source {
				reachedBy[to] = i
				if to > p.hosts {
					frontier = append(frontier, to)
				}
			}
		}
	}
	p.trees[source] = reachedBy
	return reachedBy
}
