package sim

import (
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/result"
)

// A journey is what the simulator knows of a packet, beyond what a queue does.
type journey struct {
	route    *route
	part     *result.FlowOutcome
	sentAt   time.Duration
	waited   time.Duration
	source   int32 // within its flow
	size     int32 // as the host sent it
	hop      int32 // the one that it is on
	message  uint32
	labelled bool
}

// A message is packets that count as goodput only if all of them arrive.
type message struct {
	id       uint64
	counts   bool
	packets  uint64
	underWay int
	ended    bool
	damaged  bool
}

// A slab hands out items by index, and reuses those that are freed. Index 0 is
// never handed out.
type slab[T any] struct {
	items []T
	spare []uint32
}

// add returns a new item. Pointers to the others do not survive it.
func (s *slab[T]) add() (uint32, *T) {
	if len(s.spare) == 0 {
		s.items = append(s.items, make([]T, max(2-len(s.items), 1))...)
		s.spare = append(s.spare, uint32(len(s.items)-1))
	}
	i := s.spare[len(s.spare)-1]
	s.spare = s.spare[:len(s.spare)-1]
	return i, &s.items[i]
}

func (s *slab[T]) free(i uint32) { s.spare = append(s.spare, i) }

// emit starts a packet on its way.
func (n *network) emit(e *emission) {
	s := &n.senders[e.source]
	id, j := n.journeys.add()
	*j = journey{route: s.route, part: s.route.parts[e.part], sentAt: e.at, source: int32(s.index), size: e.size}

	p := aqm.Packet{ID: id, Flow: s.hash, Class: j.part.Class, Count: 1, Arrival: e.at}
	if s.route.flow.ECN {
		p.ECN = aqm.ECT0
	}
	if s.route.flow.Message > 1 {
		j.message = n.extendMessage(s, e)
		p.Message, p.EndsMessage = n.messages.items[j.message].id, e.endsMessage
	}
	n.forward(&p)
}

// extendMessage adds a packet to a sender's message, and returns the message.
func (n *network) extendMessage(s *sender, e *emission) uint32 {
	if s.message == 0 {
		var m *message
		s.message, m = n.messages.add()
		n.messaged++
		*m = message{id: n.messaged, counts: n.counts(e.at)}
	}
	index := s.message
	m := &n.messages.items[index]
	m.packets++
	m.underWay++
	if m.ended = e.endsMessage; m.ended {
		s.message = 0
	}
	return index
}

// forward takes a packet that has reached a node to its next link, or delivers it.
func (n *network) forward(p *aqm.Packet) {
	j := &n.journeys.items[p.ID]
	if int(j.hop) < len(j.route.hops) {
		j.route.hops[j.hop].offer(p, j)
		return
	}

	delivered := result.Tally{
		Sent: 1, Delivered: 1, Bytes: uint64(j.size),
		Delay: float64(p.Arrival + j.route.rest - j.sentAt), Wait: float64(j.waited),
	}
	if p.ECN == aqm.CE {
		delivered.Marked = 1
	}
	n.finish(p.ID, delivered)
}

// finish counts a packet that has been delivered or dropped.
func (n *network) finish(id uint32, fate result.Tally) {
	j := &n.journeys.items[id]
	if part := j.part; n.counts(j.sentAt) {
		part.Add(fate)
		part.Windows[(j.sentAt-n.scenario.WarmUp)/n.scenario.Window].Add(fate)
		if part.Sources != nil {
			part.Sources[j.source].Add(fate)
		}
		if fate.Delivered == 0 {
			part.DropsAt[j.hop]++
		}
	}
	if j.message != 0 {
		n.finishInMessage(j, fate.Delivered == 0)
	}
	n.journeys.free(id)
}

func (n *network) finishInMessage(j *journey, dropped bool) {
	m := &n.messages.items[j.message]
	m.underWay--
	m.damaged = m.damaged || dropped
	if !m.ended || m.underWay > 0 {
		return
	}
	if m.counts {
		j.part.MessagePackets += m.packets
		if !m.damaged {
			j.part.GoodPackets += m.packets
		}
	}
	n.messages.free(j.message)
}
