//go:build linux

package pipeline

import (
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/link"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// transmitter is the transmit stage. It reads each link's own delay line, so a port that is
// stuck holds up no other.
type transmitter struct {
	*account.Counters
	forwarding Forwarding
	carriers   *carriers
	queues     []txQueue // of the worker's own ports
}

// A txQueue is a link, and how its frames are finished.
type txQueue struct {
	*link.Link
	header   int // bytes that the port sends of each Ethernet header
	carries  bool
	washes   bool
	finisher port.Finisher // nil for most kinds of port

	// finishChecksums is set where the interface cannot. A card does not find TCP
	// behind the shim's EtherType.
	finishChecksums bool
}

// newTransmitter returns a worker's transmit stage.
func newTransmitter(s *stages, worker int) *transmitter {
	t := &transmitter{
		Counters: s.slots[slotsOf(s.Config, worker).transmit].counters, forwarding: s.Forwarding, carriers: s.carriers,
	}
	for _, l := range s.linksOf(worker) {
		if s.loopsBack(l) {
			continue
		}
		finisher, _ := l.Device.(port.Finisher)
		t.queues = append(t.queues, txQueue{
			Link: l, finisher: finisher, washes: l.Port.Wash, header: settings.LinkHeader(l.Port), carries: l.Port.Carrier.Type != carrier.None,
			finishChecksums: !settings.Offloads(l.Port) || l.Port.Carrier.Type == carrier.Shim,
		})
	}
	return t
}

func (t *transmitter) Step(now time.Duration) (worked bool) {
	for i := range t.queues {
		tx := &t.queues[i]
		if t.fill(tx, now) {
			worked = true
		}
		if len(tx.Frames) > 0 && t.send(tx) {
			worked = true
		}
		if tx.finisher != nil && tx.finisher.Finish() {
			worked = true
		}
	}
	t.FlushDrops()
	return worked
}

// fill makes frames of the packets that are due.
func (t *transmitter) fill(tx *txQueue, now time.Duration) (filled bool) {
	own := &t.forwarding.Table().Links[tx.Index].MAC
	for len(tx.Frames) < cap(tx.Frames) {
		p, ok := tx.Line.Peek()
		if !ok || p.Meta.Due > now {
			break
		}
		tx.Line.Take()

		if p.Meta.Shimmed && !tx.carries {
			p = coalescer{t.Counters, tx.Link}.coalesce(p, now)
		}
		if tx.finishChecksums && p.Meta.Offload.GSO == port.NoGSO { // after a reload, a GSO frame can be left
			port.FinishChecksum(p)
		}
		if tx.washes {
			hdr.IP(p.Bytes()).SetDSCP(0)
		}
		etherType := hdr.IP(p.Bytes()).EtherType()
		if tx.carries {
			etherType = t.carriers.write(p)
		}
		hdr.Ethernet(p.Prepend(hdr.EthernetLen)).Set(p.Meta.To, *own, etherType)
		p.Meta.AtL3 = false
		if tx.Loss.DropsNext() {
			t.Drop(p, p.Meta.Out, stats.LinkLoss)
		} else {
			tx.Frames = append(tx.Frames, p)
		}
		filled = true
	}
	tx.Line.Release()
	return filled
}

func (t *transmitter) send(tx *txQueue) bool {
	sent, failed := tx.Device.Send(tx.Frames)
	for _, p := range tx.Frames[:sent] {
		length := p.Len() - hdr.EthernetLen
		if p.Meta.IsHeld {
			held := port.HeldOf(p)
			length += int(held.Rest) - int(held.Dropped)*int(p.Meta.Offload.SegmentSize)
		}
		t.CountSent(p, length, tx.header)
		if t.Tap != nil {
			t.Capture(p, p.Meta.Out, account.Sent, 0)
		}
		t.Free(p)
	}
	for _, p := range tx.Frames[sent:][:failed] {
		t.Drop(p, p.Meta.Out, stats.SendFailed)
	}
	tx.Frames = tx.Frames[:copy(tx.Frames, tx.Frames[sent+failed:])]
	return sent+failed > 0
}

func (t *transmitter) Idle(w *microengine.Wait) {
	for _, tx := range t.queues {
		if tx.finisher != nil {
			tx.finisher.WaitToFinish(w)
		}
		if len(tx.Frames) > 0 {
			tx.Device.WaitToSend(w)
		} else if p, ok := tx.Line.Peek(); ok {
			w.Until(p.Meta.Due)
		}
	}
}

func (t *transmitter) report(s *stats.Snapshot) {
	t.Report(s)
	for _, tx := range t.queues {
		s.InFlight += uint64(len(tx.Frames))
	}
}
