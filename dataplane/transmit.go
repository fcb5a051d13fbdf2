//go:build linux

package dataplane

import (
	"time"

	"golang.org/x/sys/cpu"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// transmitter is the transmit stage. Each port has a ring of its own, so that
// one that is stuck holds up no other. The ring is also the link's delay line.
type transmitter struct {
	counters
	control  controlPlane
	carriers *carriers
	queues   []*txQueue // of the worker's own ports
	byPort   []*txQueue // nil for those of other workers
}

// A txQueue holds one port's finished frames until the port takes them.
type txQueue struct {
	_ cpu.CacheLinePad
	port.Port
	index       int
	in          *port.Ring
	frames      []*port.Packet
	header      int        // bytes that the port sends of each Ethernet header
	coalescer   *coalescer // nil if the port has a carrier
	loss        *linkLoss  // nil unless the port emulates a link that loses packets
	carries     bool
	keepsSource bool // the kernel has chosen it, and it may be a macvlan's

	// finishChecksums is set where the interface cannot. A card does not find TCP
	// behind the shim's EtherType.
	finishChecksums bool
}

// newTransmitter returns one for the ports that have a ring.
func newTransmitter(p *pipeline, own counters, in []*port.Ring) *transmitter {
	t := &transmitter{counters: own, control: p.control, carriers: p.carriers, byPort: make([]*txQueue, len(in))}
	for i, config := range p.config.Ports {
		if in[i] == nil {
			continue
		}
		tx := &txQueue{
			Port: p.ports[i], index: i, in: in[i], frames: make([]*port.Packet, 0, port.BatchSize), header: settings.LinkHeader(config),
			loss:            newLinkLoss(p, config),
			keepsSource:     p.config.Forwarding == ForwardingKernel,
			carries:         config.Carrier.Type != CarrierNone,
			finishChecksums: !settings.Offloads(config) || config.Carrier.Type == CarrierShim,
		}
		if !tx.carries {
			line, _ := settings.FramingOf(config) // it has been validated
			tx.coalescer = &coalescer{counters: &t.counters, in: tx.in, line: line, gsoBytes: gsoBytes(config)}
		}
		t.queues, t.byPort[i] = append(t.queues, tx), tx
	}
	return t
}

func (t *transmitter) Step(now time.Duration) (worked bool) {
	for _, tx := range t.queues {
		if t.fill(tx, now) {
			worked = true
		}
		if len(tx.frames) > 0 && t.send(tx) {
			worked = true
		}
	}
	return worked
}

// fill makes frames of the packets that are due.
func (t *transmitter) fill(tx *txQueue, now time.Duration) (filled bool) {
	own := &t.control.Table().Links[tx.index].MAC
	for len(tx.frames) < cap(tx.frames) {
		p, ok := tx.in.Peek()
		if !ok || p.Meta.Due > now {
			break
		}
		tx.in.Take()

		if p.Meta.Shimmed && tx.coalescer != nil {
			p = tx.coalescer.coalesce(p, now)
		}
		if tx.finishChecksums && p.Meta.Offload.GSO == port.NoGSO { // after a reload, a GSO frame can be left
			port.FinishChecksum(p)
		}
		etherType := hdr.IP(p.Bytes()).EtherType()
		if tx.carries {
			etherType = t.carriers.write(p)
		}
		from := own
		if tx.keepsSource && p.Meta.From != (hdr.MAC{}) {
			from = &p.Meta.From
		}
		hdr.Ethernet(p.Prepend(hdr.EthernetLen)).Set(p.Meta.To, *from, etherType)
		p.Meta.AtL3 = false
		if tx.loss != nil && tx.loss.dropsNext() {
			t.drop(p, p.Meta.Out, stats.LinkLoss)
		} else {
			tx.frames = append(tx.frames, p)
		}
		filled = true
	}
	tx.in.Release()
	return filled
}

func (t *transmitter) send(tx *txQueue) bool {
	sent, failed := tx.Send(tx.frames)
	for _, p := range tx.frames[:sent] {
		traffic := t.outgoing(p)
		traffic.SentPackets++
		traffic.SentBytes += uint64(p.Len() - hdr.EthernetLen + tx.header)
		if extra := int(p.Meta.ExtraSegments); extra > 0 {
			traffic.SentPackets += uint64(extra)
			traffic.SentBytes += uint64(extra * (tx.header + int(p.Meta.CarrierLen) + int(p.Meta.SegmentHeader)))
		}
		if t.tap != nil {
			t.capture(p, p.Meta.Out, Sent, 0)
		}
		t.free(p)
	}
	for _, p := range tx.frames[sent:][:failed] {
		t.drop(p, p.Meta.Out, stats.SendFailed)
	}
	tx.frames = tx.frames[:copy(tx.frames, tx.frames[sent+failed:])]
	return sent+failed > 0
}

func (t *transmitter) Idle(w *microengine.Wait) {
	for _, tx := range t.queues {
		if len(tx.frames) > 0 {
			tx.WaitToSend(w)
		} else if p, ok := tx.in.Peek(); ok {
			w.Until(p.Meta.Due)
		}
	}
}

func (t *transmitter) report(s *stats.Snapshot) {
	t.counters.report(s)
	for _, tx := range t.queues {
		s.InFlight += uint64(len(tx.frames))
	}
}
