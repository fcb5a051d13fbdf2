//go:build linux

package dataplane

import (
	"reflect"
	"slices"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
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
	for _, name := range settings.PortNames(old.config) {
		h.ports = append(h.ports, slices.Index(settings.PortNames(p.config), name))
	}
	for _, class := range old.config.Classes {
		h.classes = append(h.classes, slices.IndexFunc(p.config.Classes, func(c Class) bool { return c.Name == class.Name }))
	}

	_ = old.halt() // close reports it
	now := p.clock()
	old.drain(now)
	for _, w := range p.workers {
		w.classifier.view.update(now, p.control.Table())
	}

	h.moveHeld()
	for i := range old.ports {
		h.moveOutgoing(i)
	}
	h.moveState()
	for _, w := range p.workers {
		w.classifier.view.table = nil // so that its first step looks for the neighbours that packets await
	}

	p.past = old.snapshot()
	for i, j := range h.ports {
		if j >= 0 && p.ports[j] == old.ports[i] { // another way of forwarding has another device
			p.lostBefore[j] = old.lost[i]
		}
	}
}

func clock() time.Duration { return microengine.Clock(time.Now()) }

// drain takes in no more frames, and moves those already in as far as the queues.
func (p *pipeline) drain(now time.Duration) {
	for worked := true; worked; {
		worked = false
		for _, w := range p.workers {
			for _, r := range w.receivers {
				r.close()
				worked = r.Step(now) || worked
			}
			worked = w.classifier.Step(now) || worked
			worked = w.queuer.Step(now) || worked
		}
	}
}

// move returns a copy of a routed packet in the new pool, and frees the old one.
// It returns nil for one that has nowhere to go.
func (h *handover) move(old *port.Packet) *port.Packet {
	from, to, out := h.from.workers[0].classifier, h.to.workers[0].classifier, h.ports[old.Meta.Out]
	if out < 0 {
		from.drop(old, old.Meta.Out, stats.PortRemoved)
		return nil
	}
	p := to.cache.Get(old.Len())
	if p == nil {
		from.drop(old, old.Meta.Out, stats.NoBuffer)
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
			p.Meta.Class = classOf(p.Bytes(), to.routing.classes)
		}
		to.output.makeRoomForCarrier(p)
	}
	if p.Meta.Budgeted {
		to.budget.reserve(p, maxSuperPackets) // it was within that before
		to.extraInFlight += uint64(p.Meta.ExtraSegments)
	}
	from.free(old)
	return p
}

// moveHeld moves the packets that wait for their neighbours. Each goes to the worker
// that will classify the rest of its flow.
func (h *handover) moveHeld() {
	for _, w := range h.from.workers {
		waiting := &w.classifier.neighbours
		for len(waiting.pending) > 0 {
			hop, deadline := waiting.pending[0].hop, waiting.pending[0].deadline
			hop.Port = h.ports[hop.Port]
			for packets := waiting.remove(0); packets.length > 0; {
				old := waiting.held.pop(&packets)
				if h.to.config.Forwarding == ForwardingKernel { // which has no use for a packet without its link address
					waiting.drop(old, old.Meta.Out, stats.NoNeighbour)
				} else if p := h.move(old); p != nil {
					// With a new deadline, frequent reloads would keep it waiting for ever.
					h.to.owner(int(p.Meta.In)).classifier.neighbours.hold(p, hop, deadline)
				}
			}
		}
	}
}

// moveOutgoing moves a port's finished frames, its delay line and its queue.
func (h *handover) moveOutgoing(i int) {
	tx, old := h.from.owner(i).transmitter.byPort[i], h.from.owner(i).queuer.byPort[i]
	frames, delayed := h.moveAll(tx.frames), h.moveAll(takeAll(tx.in))
	tx.frames = nil
	if old.frames.open() {
		old.frames.endRun()
		old.frames.out.Flush()
		delayed = append(delayed, h.moveAll(takeAll(tx.in))...)
	}

	j := h.ports[i]
	if j < 0 {
		h.from.owner(i).queuer.remove(old)
		return
	}
	w := h.to.owner(j)
	w.transmitter.byPort[j].frames = append(w.transmitter.byPort[j].frames, frames...)
	h.moveDelayed(delayed, w.queuer.byPort[j])
	h.moveQueue(old, w.queuer.byPort[j])
}

func takeAll(ring *port.Ring) (packets []*port.Packet) {
	for p, ok := ring.Take(); ok; p, ok = ring.Take() {
		packets = append(packets, p)
	}
	ring.Release()
	return packets
}

func (h *handover) moveAll(packets []*port.Packet) (moved []*port.Packet) {
	for _, old := range packets {
		if p := h.move(old); p != nil {
			moved = append(moved, p)
		}
	}
	return moved
}

// moveDelayed puts the packets that have left a queue on the new link's ring. That
// is at least as large as the old one, so only the last run can find it full.
func (h *handover) moveDelayed(packets []*port.Packet, to *link) {
	for _, p := range packets {
		// A GSO frame was not cut for the carrier that the port has now.
		if n := int(p.Meta.CarrierLen); p.Meta.Offload.GSO != port.NoGSO && n > 0 && (to.frames.carrier == CarrierShim || p.Len()+n > maxSuperPacketLen) {
			h.to.workers[0].classifier.output.omitCarrier(p)
		}
		if !to.frames.out.Put(p) {
			to.frames.postpone(p)
		}
	}
	to.frames.out.Flush()
}

func (h *handover) moveQueue(from, to *link) {
	moved := map[uint32]*port.Packet{} // the segments of a super-packet share one
	to.queue = to.queue.TakeOver(from.queue, func(queued *aqm.Packet) {
		if moved[queued.ID] == nil {
			moved[queued.ID] = h.move(h.from.pool.Packet(queued.ID)) // the pool has room for them all
		}
		p := moved[queued.ID]
		queued.ID, queued.Class, queued.Size = p.ID(), int(p.Meta.Class), to.size(p, queued.Segment)
		if to.ecn && queued.ECN == aqm.NotECT {
			queued.ECN = aqm.ECN(hdr.IP(p.Bytes()).ECN())
		}
	})
}

// moveState keeps flows' paths and rates, and meters' tokens, where their settings are
// unchanged. A reload must not hand hosts a fresh burst.
func (h *handover) moveState() {
	before, after := h.from.config, h.to.config
	sameLabels := reflect.DeepEqual(before.Classes, after.Classes) && before.LabelFlows == after.LabelFlows
	for i, w := range h.to.workers {
		w.classifier.view.salt = h.from.workers[0].classifier.view.salt
		if sameLabels && i < len(h.from.workers) {
			w.queuer.labeller = h.from.workers[i].queuer.labeller
		}
	}
	for i, j := range h.ports {
		if j >= 0 {
			h.moveRules(i, j)
		}
	}
}

// moveRules keeps the counters and meters of a port's rules. Where the kernel forwards,
// any worker may have counted.
func (h *handover) moveRules(from, to int) {
	rules := h.to.owner(to).classifier.rules.byPort[to]
	for i := range rules {
		rule := &rules[i]
		n := slices.IndexFunc(h.from.config.Ports[from].Rules, func(old Rule) bool { return old.Match == rule.Match })
		if n < 0 {
			continue
		}
		for _, w := range h.from.workers {
			rule.matched += w.classifier.rules.byPort[from][n].matched
		}
		if old := &h.from.owner(from).classifier.rules.byPort[from][n]; reflect.DeepEqual(old.Meter, rule.Meter) {
			rule.meter = old.meter
		}
	}
}
