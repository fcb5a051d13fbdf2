//go:build linux

package dataplane

import (
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// snapshot sums the stages' counters.
//
// Each stage is read between two of its steps, the last stage first. A packet
// that moves on meanwhile is then found in a ring, so the counters add up exactly
// although the pipeline never stops as a whole.
func (p *pipeline) snapshot() stats.Snapshot {
	s := stats.Snapshot{Ports: newPortCounters(p.config), Rings: make([]stats.Ring, len(p.rings))}
	lent := map[*microengine.Engine]int{}
	for rest := p.slots; len(rest) > 0; {
		engine := rest[len(rest)-1].engine
		engine.Do(func() {
			for ; len(rest) > 0 && rest[len(rest)-1].engine == engine; rest = rest[:len(rest)-1] {
				last := rest[len(rest)-1].stage
				p.reportStage(last, &s)
				lent[engine] = last.own().cache.Lent()
			}
		})
	}
	for _, n := range lent {
		s.Buffers += n
	}
	for i, r := range p.rings {
		s.Rings[i].Name, s.Rings[i].Capacity = r.name, r.ring.Cap()
		s.InFlight += s.Rings[i].Packets
		s.Rings[i].Packets = min(s.Rings[i].Packets, uint64(r.ring.Cap()))
	}

	table := p.control.Table()
	for i, in := range p.ports {
		p.lost[i] = in.Lost()
		lost := p.lost[i] - p.lostBefore[i]
		s.Ports[i].Up, s.Ports[i].QdiscDrops = table.Links[i].Up, p.qdiscDrops[i]
		s.Ports[i].Received += lost
		s.Ports[i].Unclassified.Add(stats.RingFull, lost)
	}
	for _, class := range p.config.Classes {
		s.Classes = append(s.Classes, stats.Class{Name: class.Name, Loss: class.Loss, Guarantee: class.Guarantee})
	}

	s.Routes, s.Resyncs = table.Routes.Size(), p.control.Resyncs()
	for _, link := range table.Links {
		s.Neighbours += len(link.Neighbours)
	}
	s.Absorb(&p.past)
	return s
}

// reportStage adds a stage's counters to a snapshot, and what it has put on or taken from
// each ring.
func (p *pipeline) reportStage(at stage, s *stats.Snapshot) {
	at.report(s)
	for i, r := range p.rings {
		switch at.own().slot {
		case r.from:
			s.Rings[i].Packets += r.ring.Puts()
		case r.to:
			s.Rings[i].Packets -= r.ring.Takes()
		}
	}
}
