//go:build linux

package pipeline

import (
	"slices"

	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/link"
	"github.com/prorata-router/prorata/stats"
)

// Snapshot returns the counters. After Close it returns the last ones.
func (p *Pipeline) Snapshot() stats.Snapshot {
	p.mu.Lock()
	defer p.mu.Unlock()

	if p.last != nil {
		last := *p.last
		last.Ports = slices.Clone(last.Ports) // the caller may add to them
		return last
	}
	return p.snapshot()
}

func (p *Pipeline) snapshot() stats.Snapshot {
	s := p.stages.count(p.stages.links)
	for _, unused := range p.buffers.caches[len(p.stages.engines):] {
		s.Buffers += unused.Lent()
	}

	table := p.stages.Forwarding.Table()
	s.Routes = table.Routes.Size()
	for i := range p.stages.links {
		s.Ports[i].Up = table.Links[i].Up
		s.Neighbours += len(table.Links[i].Neighbours)
	}
	s.Absorb(&p.past)
	return s
}

// count sums the stages' counters, and those that the given links keep.
//
// Each stage is read between two of its steps, the last stage first. A packet
// that moves on meanwhile is then found in a ring, so the counters add up exactly
// although the pipeline never stops as a whole.
func (s *stages) count(links []*link.Link) stats.Snapshot {
	rings := slices.Clone(s.rings)
	for i, l := range s.links {
		from, to := s.lineSlots(i)
		rings = append(rings, stageRing{name: "transmit/" + l.Port.Name, from: from, to: to, ring: l.Line})
	}
	sum := stats.Snapshot{Ports: account.NewPorts(s.Config), Rings: make([]stats.Ring, len(rings))}
	for i, config := range s.Config.Ports {
		if len(config.Rules) > 0 {
			sum.Ports[i].Matched = make([]uint64, len(config.Rules))
		}
	}

	lent := make([]int, len(s.engines))
	for i := len(s.slots) - 1; i >= 0; {
		engine := s.slots[i].engine
		engine.Do(func() {
			for ; i >= 0 && s.slots[i].engine == engine; i-- {
				s.slots[i].report(&sum)
				countRings(rings, i, sum.Rings)
				lent[slices.Index(s.engines, engine)] = s.slots[i].counters.Cache.Lent()
			}
		})
	}
	for _, n := range lent {
		sum.Buffers += n
	}
	for i, r := range rings {
		sum.InFlight += sum.Rings[i].Packets
		sum.Rings[i] = stats.Ring{Name: r.name, Capacity: r.ring.Cap(), Packets: uint64(min(max(int64(sum.Rings[i].Packets), 0), int64(r.ring.Cap())))}
	}

	for _, l := range links {
		l.Report(&sum.Ports[l.Index])
	}
	for _, class := range s.Config.Classes {
		sum.Classes = append(sum.Classes, stats.Class{Name: class.Name, Loss: class.Loss, Guarantee: class.Guarantee})
	}
	return sum
}

// countRings adds what the stage in a slot has put on each ring, and subtracts what it has taken.
func countRings(rings []stageRing, slot int, counts []stats.Ring) {
	for i, r := range rings {
		switch slot {
		case r.from:
			counts[i].Packets += r.ring.Puts()
		case r.to:
			counts[i].Packets -= r.ring.Takes()
		}
	}
}
