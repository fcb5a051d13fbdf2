//go:build linux

package dataplane

import (
	"slices"

	"github.com/prorata-router/prorata/stats"
)

// snapshot sums the stages' counters.
//
// Each engine is read between two of its steps, the last engine first. A packet
// that moves on meanwhile is then found in a ring, so the books balance exactly
// although the pipeline never stops as a whole.
func (p *pipeline) snapshot() stats.Snapshot {
	s := stats.Snapshot{Ports: newCounters(p.config), Rings: make([]stats.Ring, len(p.joints))}
	for _, crew := range slices.Backward(p.crews()) {
		crew[0].engine.Do(func() {
			for _, at := range crew {
				p.reportStage(at.stage, &s)
			}
			s.Buffers += crew[0].books().cache.Lent()
		})
	}
	for i, j := range p.joints {
		s.Rings[i].Name, s.Rings[i].Capacity = j.name, j.ring.Cap()
		s.InFlight += s.Rings[i].Packets
		s.Rings[i].Packets = min(s.Rings[i].Packets, uint64(j.ring.Cap()))
	}

	table := p.control.Table()
	for i, in := range p.ports {
		p.lost[i] = in.Lost()
		lost := p.lost[i] - p.lostBefore[i]
		s.Ports[i].Up = table.Links[i].Up
		s.Ports[i].Received += lost
		s.Ports[i].Unclassified.Add(stats.RingFull, lost)
	}
	for _, class := range p.config.Classes {
		s.Classes = append(s.Classes, stats.Class{Name: class.Name, Loss: class.Loss})
	}

	s.Routes, s.Resyncs = table.Routes.Size(), p.control.Resyncs()
	for _, link := range table.Links {
		s.Neighbours += len(link.Neighbours)
	}
	s.Absorb(&p.past)
	return s
}

func (p *pipeline) reportStage(at stage, s *stats.Snapshot) {
	at.report(s)
	for i, j := range p.joints {
		switch at.books().station {
		case j.from:
			s.Rings[i].Packets += j.ring.Puts()
		case j.to:
			s.Rings[i].Packets -= j.ring.Takes()
		}
	}
}
