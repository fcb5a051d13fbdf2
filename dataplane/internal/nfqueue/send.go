//go:build linux

package nfqueue

import (
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/microengine"
)

// A sender gives the verdicts that let a port's packets go on. A packet takes one of four
// ways:
//
//  1. If the stages have not changed it, the verdict is all.
//  2. If they have changed its codepoint or ECN bits, the verdict has the new bytes.
//  3. If it has changed or lost segments, and its copy may be only a part, a verdict first moves
//     it to a queue that cuts it and shows all. Each segment then gets a verdict of its own.
//  4. If the kernel lets no verdict make the change, the copier makes it.
type sender struct {
	cut, cutting uint16 // the numbers of the queues Cut and again
	verdicts     Verdicts
	segments     *socket // of the queue again

	copier  atomic.Pointer[copier] // nil until EnableCopies
	copying bool                   // a pending verdict is for the copier
}

// An edit is what the stages have changed in a packet.
type edit struct {
	from, to uint8 // the traffic class

	strip  uint8      // how many option carriers to take off
	quotes hdr.Option // as in [port.Meta]
	insert hdr.Option // zero for none
	stamp  hdr.Stamp
}

func editOf(p *port.Packet, ip hdr.IP) edit {
	m, held := &p.Meta, port.HeldOf(p)
	if m.Unchangeable {
		return edit{}
	}
	e := edit{from: held.TrafficClass, to: trafficClass(ip), quotes: m.Quotes}
	if stripped := int(held.Length) + int(m.CarrierLen) - len(ip); stripped > 0 {
		e.strip = uint8(stripped / hdr.Option{}.Len(ip))
	}
	if m.CarrierLen > 0 {
		e.insert, e.stamp = firstOption(ip), hdr.Stamp{Count: m.Count, Label: m.Label, Labelled: m.Labelled}
	}
	return e
}

func (e *edit) ofOptions() bool {
	return e.strip > 0 || e.quotes != hdr.Option{} || e.insert != hdr.Option{}
}

// setTrafficClass leaves a codepoint that the firewall has changed since.
func (e *edit) setTrafficClass(ip hdr.IP) {
	const ce = 3
	if ip.DSCP() == e.from>>2 {
		ip.SetDSCP(e.to >> 2)
	}
	if e.to&ce == ce && ip.ECN() != 0 {
		ip.MarkCE()
	}
}

// Send implements [port.Port]. It fails for a packet that the kernel does not hold.
func (s *sender) Send(batch []*port.Packet) (sent, failed int) {
	for _, p := range batch {
		if !p.Meta.IsHeld {
			failed = 1
			break
		}
		held, ip := port.HeldOf(p), hdr.IP(p.Bytes()[hdr.EthernetLen:])
		switch e := editOf(p, ip); {
		case e.from == e.to && !e.ofOptions() && held.Dropped|held.Marked == 0:
			s.order(false)
			s.verdicts.add(held.Ticket, verdictAccept, 0)
		case held.Queue != s.cut || held.Rest > 0:
			s.sendSegments(held, &e)
		default:
			s.sendEdited(held, ip, &e)
		}
		sent++
	}
	s.flush()
	return sent, failed
}

// sendEdited sends a packet whose copy, ip, has the edit already.
func (s *sender) sendEdited(held *port.Held, ip hdr.IP, e *edit) {
	c := s.copier.Load()
	byCopier := c != nil && (e.ofOptions() || e.from != e.to && !c.kernelRewrites)
	switch s.order(byCopier); {
	case byCopier:
		s.verdicts.add(held.Ticket, verdictAccept, unix.NLA_HDRLEN+4)
		s.verdicts.pending = appendNumber(s.verdicts.pending, attrPriority, c.expect(held, e))
	case e.from == e.to || e.ofOptions() || held.Rest > 0: // no verdict can say it
		s.verdicts.add(held.Ticket, verdictAccept, 0)
	default:
		s.verdicts.add(held.Ticket, verdictAccept, unix.NLA_HDRLEN+align(len(ip)))
		s.verdicts.pending = appendAttribute(s.verdicts.pending, attrPayload, ip)
	}
}

// sendSegments has the kernel cut a packet, and sends what the queue has left of it. The
// first segments are the ones to go, since those after them tell the receiver of the gap.
func (s *sender) sendSegments(held *port.Held, e *edit) {
	s.order(false)
	s.verdicts.add(held.Ticket, verdictQueue|uint32(s.cutting)<<16, 0)
	s.verdicts.Flush()

	var q queued
	for i := 0; (i == 0 || !s.segments.drained()) && s.segments.read(); s.segments.next++ {
		if !q.decode(s.segments) {
			continue
		}
		switch i++; {
		case i <= int(held.Dropped):
			s.verdicts.Drop(q.Ticket)
		case !q.readable():
			s.verdicts.add(q.Ticket, verdictAccept, 0)
		default:
			own := *e
			if i <= int(held.Dropped+held.Marked) {
				own.to |= 3
			}
			own.setTrafficClass(q.payload)
			s.sendEdited(&q.Held, q.payload, &own)
		}
	}
}

// order keeps a packet that leaves at its verdict from overtaking one that goes by the copier.
func (s *sender) order(byCopier bool) {
	if s.copying && !byCopier {
		s.flush()
	}
	s.copying = byCopier
}

func (s *sender) flush() {
	if s.verdicts.Flush(); s.copying {
		s.copying = false
		s.Finish()
	}
}

// Finish implements [port.Finisher]. It sends the copier's frames, which come late if they
// had to wait for a neighbour.
func (s *sender) Finish() (worked bool) {
	c := s.copier.Load()
	return c != nil && c.send()
}

// WaitToFinish implements [port.Finisher].
func (s *sender) WaitToFinish(w *microengine.Wait) {
	if c := s.copier.Load(); c != nil {
		w.Readable(c.log.fd)
	}
}

// WaitToSend implements [port.Port]. There is always room for a verdict.
func (s *sender) WaitToSend(*microengine.Wait) {}
