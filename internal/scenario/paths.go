package scenario

import (
	"container/heap"
	"math"
	"time"
)

// Paths finds the paths of least cost over the links that are up at one time. Only routers
// forward, and of equal paths the one whose links come first in the file wins. So the rest
// of a path is the path from its next node, and routing by destination follows it.
type Paths struct {
	numbers map[string]int
	hosts   int      // they have the lowest numbers
	out, in [][]edge // by node
	costs   [][]int  // by destination, the cost of getting there from each node
}

// An edge is a hop between numbered nodes.
type edge struct {
	Hop
	from, to, cost int
}

const unreachable = math.MaxInt / 2

// Paths returns the paths with every link up.
func (s *Scenario) Paths() *Paths { return s.PathsAt(-1) }

// PathsAt returns the paths after the events up to the given time.
func (s *Scenario) PathsAt(t time.Duration) *Paths {
	p := &Paths{numbers: map[string]int{}, hosts: len(s.Hosts)}
	for _, nodes := range [][]string{s.Hosts, s.Routers} {
		for _, node := range nodes {
			p.numbers[node] = len(p.numbers)
		}
	}
	p.out, p.in, p.costs = make([][]edge, len(p.numbers)), make([][]edge, len(p.numbers)), make([][]int, len(p.numbers))

	down := map[Hop]bool{}
	for _, e := range s.Events {
		if e.At <= t && e.Down != nil {
			down[e.Hop], down[e.Reverse()] = *e.Down, *e.Down
		}
	}
	for there := range s.Hops() {
		for _, hop := range []Hop{there, there.Reverse()} {
			if e := (edge{hop, p.numbers[hop.From], p.numbers[hop.To], max(s.Links[hop.Link].Cost, 1)}); !down[hop] {
				p.out[e.from], p.in[e.to] = append(p.out[e.from], e), append(p.in[e.to], e)
			}
		}
	}
	return p
}

// Between returns the path from one node to another, or nil if there is none.
func (p *Paths) Between(from, to string) (path []Hop) {
	if !p.reaches(from, to) {
		return nil
	}
	node, destination := p.numbers[from], p.numbers[to]
	for costs := p.costsTo(destination); node != destination; {
		for _, e := range p.out[node] {
			if (e.to == destination || e.to >= p.hosts) && e.cost+costs[e.to] == costs[node] {
				path, node = append(path, e.Hop), e.to
				break
			}
		}
	}
	return path
}

func (p *Paths) reaches(from, to string) bool {
	source, knowsSource := p.numbers[from]
	destination, knowsDestination := p.numbers[to]
	return knowsSource && knowsDestination && p.costsTo(destination)[source] < unreachable
}

// costsTo runs Dijkstra's algorithm backwards from a destination, once for each.
func (p *Paths) costsTo(destination int) []int {
	if p.costs[destination] != nil {
		return p.costs[destination]
	}
	costs := make([]int, len(p.in))
	for i := range costs {
		costs[i] = unreachable
	}
	costs[destination] = 0

	for open := (candidates{{node: destination}}); len(open) > 0; {
		nearest := heap.Pop(&open).(candidate)
		if nearest.cost > costs[nearest.node] {
			continue // a cheaper way was found after this one
		}
		for _, e := range p.in[nearest.node] {
			if cost := nearest.cost + e.cost; cost < costs[e.from] {
				if costs[e.from] = cost; e.from >= p.hosts {
					heap.Push(&open, candidate{e.from, cost})
				}
			}
		}
	}
	p.costs[destination] = costs
	return costs
}

type candidate struct{ node, cost int }

// candidates are a heap, with the cheapest first.
type candidates []candidate

func (c candidates) Len() int           { return len(c) }
func (c candidates) Less(i, j int) bool { return c[i].cost < c[j].cost }
func (c candidates) Swap(i, j int)      { c[i], c[j] = c[j], c[i] }
func (c *candidates) Push(x any)        { *c = append(*c, x.(candidate)) }

func (c *candidates) Pop() any {
	last := (*c)[len(*c)-1]
	*c = (*c)[:len(*c)-1]
	return last
}
