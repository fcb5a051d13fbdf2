//go:build linux

package dataplane

import (
	"reflect"
	"slices"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// A handover moves what one pipeline holds to the next, while neither runs.
// Ports and classes are matched by name.
type handover struct {
	from, to *pipeline
	ports    []int // the new index of each old port, or -1
	classes  []int // likewise
}

// takeOver stops the old pipeline, and takes its packets, its counters and what
// its stages have learnt. The new one has not started.
func (p *pipeline) takeOver(old *pipeline) {
	h := handover{from: old, to: p}
	for _, name := range old.config.portNames() {
		h.ports = append(h.ports, slices.Index(p.config.portNames(), name))
	}
	for _, class := range old.config.Classes {
		h.classes = append(h.classes, slices.IndexFunc(p.config.Classes, func(c Class) bool { return c.Name == class.Name }))
	}

	_ = old.halt() // close reports it
	now := p.clock()
	old.drain(now)
	p.classifier.now, p.classifier.table = now, p.control.Table()

	h.moveHeld()
	for i := range old.ports {
		h.moveOutgoing(i)
	}
	h.moveMemory()
	p.classifier.table = nil // so that its first step looks for the neighbours that packets await

	p.past = old.snapshot()
	for i, j := range h.ports {
		if j >= 0 {
			p.lostBefore[j] = old.lost[i]
		}
	}
}

func clock() time.Duration { return microengine.Clock(time.Now()) }

// drain takes in no more frames, and moves those already in as far as the queues.
func (p *pipeline) drain(now time.Duration) {
	for _, r := range p.receivers {
		r.closed = true
	}
	for worked := true; worked; {
		worked = false
		for _, s := range p.stations[:p.transmitter.station] {
			worked = s.Step(now) || worked
		}
	}
}

// move returns a copy of a routed packet in the new pool, and frees the old one.
// It returns nil for one that has nowhere to go.
func (h *handover) move(old *port.Packet) *port.Packet {
	ledger, out := &h.from.classifier.ledger, h.ports[old.Meta.Out]
	if out < 0 {
		ledger.drop(old, old.Meta.Out, stats.PortRemoved)
		return nil
	}
	c := h.to.classifier
	p := c.cache.Get(old.Len())
	if p == nil {
		ledger.drop(old, old.Meta.Out, stats.NoBuffer)
		return nil
	}

	copy(p.Bytes(), old.Bytes())
	p.Meta = old.Meta
	if checksum, partial := port.Checksum(old); partial {
		port.SetChecksum(p, checksum)
	}
	p.Meta.Out, p.Meta.In = uint8(out), uint8(max(h.ports[old.Meta.In], 0))
	p.Meta.Class = uint8(max(h.classes[old.Meta.Class], 0))
	if p.Meta.AtL3 {
		if h.classes[old.Meta.Class] < 0 {
			c.classify(p)
		}
		c.makeRoomForCarrier(p)
	}
	if p.Meta.SegmentHeader != 0 {
		c.whole.Add(1)
	}
	ledger.free(old)
	return p
}

func (h *handover) moveHeld() {
	waiting := &h.from.classifier.neighbours
	for _, entry := range waiting.awaited[:waiting.count] {
		entry.hop.Port = h.ports[entry.hop.Port]
		for _, old := range entry.packets[:entry.count] {
			if p := h.move(old); p != nil {
				h.to.classifier.hold(p, entry.hop)
			}
		}
	}
	waiting.count = 0

	// Or frequent reloads would keep them waiting for ever.
	for i := range h.to.classifier.neighbours.count {
		entry := &h.to.classifier.neighbours.awaited[i]
		entry.deadline = entry.packets[0].Meta.Arrival + resolveTimeout
	}
}

// moveOutgoing moves a port's finished frames, its delay line and its queue.
func (h *handover) moveOutgoing(i int) {
	j := h.ports[i]
	outbox := &h.from.transmitter.outboxes[i]
	for _, old := range outbox.frames {
		if p := h.move(old); p != nil {
			h.to.transmitter.outboxes[j].frames = append(h.to.transmitter.outboxes[j].frames, p)
		}
	}
	outbox.frames = nil
	for old, ok := outbox.in.Take(); ok; old, ok = outbox.in.Take() {
		if p := h.move(old); p != nil {
			h.to.queuer.links[j].out.Put(p) // it is at least as large
		}
	}

	queue := h.from.queuer.links[i].queue
	if j < 0 {
		for queued, ok := queue.Dequeue(never); ok; queued, ok = queue.Dequeue(never) {
			h.move(h.from.pool.Packet(queued.ID))
		}
		return
	}
	link := &h.to.queuer.links[j]
	link.out.Flush()
	link.queue = link.queue.TakeOver(queue, func(queued *aqm.Packet) {
		p := h.move(h.from.pool.Packet(queued.ID)) // the pool has room for them all
		queued.ID, queued.Class, queued.Size = p.ID(), int(p.Meta.Class), link.size(p)
		if link.ecn && queued.ECN == aqm.NotECT {
			queued.ECN = aqm.ECN(hdr.IP(p.Bytes()).ECN())
		}
	})
}

// moveMemory keeps flows' paths and rates, and meters' tokens, where their settings are
// unchanged. A reload must not hand hosts a fresh burst.
func (h *handover) moveMemory() {
	from, to := h.from.classifier, h.to.classifier
	to.icmpBudget, to.salt = from.icmpBudget, from.salt
	if reflect.DeepEqual(h.from.config.Classes, h.to.config.Classes) && h.from.config.LabelFlows == h.to.config.LabelFlows {
		to.labeller = from.labeller
	}
	for i, j := range h.ports {
		if j < 0 {
			continue
		}
		for k, after := range to.faces[j].rules {
			same := func(before edgeRule) bool {
				return before.Match == after.Match && reflect.DeepEqual(before.Meter, after.Meter)
			}
			if n := slices.IndexFunc(from.faces[i].rules, same); n >= 0 {
				to.faces[j].rules[k].meter = from.faces[i].rules[n].meter
			}
		}
	}
}
