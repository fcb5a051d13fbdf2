//go:build linux

package dataplane

import (
	"math/rand/v2"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// transmitter is the transmit stage. Each port has a ring of its own, so that
// one that is stuck holds up no other. The ring is also the link's delay line.
type transmitter struct {
	ledger
	carriers *carriers
	random   *rand.Rand
	outboxes []outbox
}

// An outbox holds one port's finished frames until the port takes them.
type outbox struct {
	port.Port
	in       *port.Ring
	frames   []*port.Packet
	header   int // bytes that the port sends of each Ethernet header
	offloads bool
	carries  bool
}

func newTransmitter(config Config, l ledger, ports []port.Port, carriers *carriers, in []*port.Ring, random *rand.Rand) *transmitter {
	t := &transmitter{ledger: l, carriers: carriers, random: random}
	for i, p := range ports {
		t.outboxes = append(t.outboxes, outbox{
			Port: p, in: in[i], frames: make([]*port.Packet, 0, port.BatchSize),
			header: config.Ports[i].linkHeader(), offloads: config.Ports[i].offloads(),
			carries: config.Ports[i].Carrier.Type != CarrierNone,
		})
	}
	return t
}

func (t *transmitter) Step(now time.Duration) (worked bool) {
	for i := range t.outboxes {
		out := &t.outboxes[i]
		if t.fill(out, now) {
			worked = true
		}
		if len(out.frames) > 0 && t.send(out) {
			worked = true
		}
	}
	return worked
}

// fill makes frames of the packets that are due.
func (t *transmitter) fill(out *outbox, now time.Duration) (filled bool) {
	for len(out.frames) < cap(out.frames) {
		p, ok := out.in.Peek()
		if !ok || p.Meta.Due > now {
			break
		}
		out.in.Take()

		if !out.offloads {
			port.FinishChecksum(p)
		}
		etherType := hdr.IP(p.Bytes()).EtherType()
		if out.carries {
			etherType = t.carriers.write(p, t.random)
		}
		hdr.Ethernet(p.Prepend(hdr.EthernetLen)).Set(p.Meta.To, p.Meta.From, etherType)
		p.Meta.AtL3 = false
		out.frames = append(out.frames, p)
		filled = true
	}
	out.in.Release()
	return filled
}

func (t *transmitter) send(out *outbox) bool {
	sent, failed := out.Send(out.frames)
	for _, p := range out.frames[:sent] {
		traffic := t.outgoing(p)
		traffic.SentPackets += p.Meta.Segments()
		traffic.SentBytes += uint64(p.Len() - hdr.EthernetLen + out.header + p.Meta.RepeatedHeaders(out.header))
		if t.taps != nil {
			t.capture(p, p.Meta.Out, Sent, 0)
		}
		t.free(p)
	}
	for _, p := range out.frames[sent:][:failed] {
		t.drop(p, p.Meta.Out, stats.SendFailed)
	}
	out.frames = out.frames[:copy(out.frames, out.frames[sent+failed:])]
	return sent+failed > 0
}

func (t *transmitter) Idle(w *microengine.Wait) {
	for i := range t.outboxes {
		out := &t.outboxes[i]
		if len(out.frames) > 0 {
			out.WaitToSend(w)
		} else if p, ok := out.in.Peek(); ok {
			w.Until(p.Meta.Due)
		}
	}
}

func (t *transmitter) report(s *stats.Snapshot) {
	t.ledger.report(s)
	for i := range t.outboxes {
		s.InFlight += uint64(len(t.outboxes[i].frames))
	}
}
