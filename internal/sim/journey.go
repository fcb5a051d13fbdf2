package sim

import (
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
)

// A journey is what the simulator knows of a packet, beyond what a queue does.
type journey struct {
	path     *path
	part     *result.FlowOutcome
	sentAt   time.Duration
	waited   time.Duration
	source   int32  // within its flow
	size     int32  // as the host sent it
	hop      int32  // the link that it is on
	message  uint32 // in messages, if it is part of one
	header   uint32 // for TCP an index in headers, and for a ping one in senders
	kind     packetKind
	labelled bool
	marked   bool // by an earlier queue
}

type packetKind uint8

const (
	datagram packetKind = iota
	pingRequest
	pingReply
	tcpData
	tcpSYN // this one and those after it are not in their flow's figures
	tcpAck
)

// A message is packets that count as goodput only if all of them arrive.
type message struct {
	id       uint64
	counts   bool
	packets  uint64
	underWay int
	ended    bool
	damaged  bool
}

// emit starts one of the emitter's packets on its way.
func (n *network) emit(e *emission) {
	s := &n.senders[e.source]
	j := journey{path: &s.flow.routes[0].there, part: s.flow.parts[e.part], sentAt: e.at, source: int32(s.index), size: e.size}
	p := aqm.Packet{Flow: s.hash, Class: j.part.Class, Count: 1, Arrival: e.at}
	if s.flow.ECN {
		p.ECN = aqm.ECT0
	}
	if s.flow.Message > 1 {
		j.message = n.extendMessage(s, e)
		p.Message, p.EndsMessage = n.messages.items[j.message].id, e.endsMessage
	} else if s.flow.Source == scenario.Ping {
		j.kind, j.header = pingRequest, uint32(e.source)
	}
	p.ID = n.journeys.add(j)
	n.forward(&p)
}

// extendMessage adds a packet to a sender's message, and returns the message.
func (n *network) extendMessage(s *sender, e *emission) uint32 {
	if s.message == 0 {
		n.messaged++
		s.message = n.messages.add(message{id: n.messaged, counts: n.counts(e.at)})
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
	switch j := &n.journeys.items[p.ID]; {
	case j.path.cut:
		n.lose(p.ID)
	case int(j.hop) < len(j.path.links):
		j.path.links[j.hop].offer(p, j)
	case j.kind == pingRequest:
		j.kind, j.path, j.hop, j.labelled = pingReply, &n.senders[j.header].flow.routes[0].back, 0, false
		p.Flow, p.Count = ^p.Flow, 1
		n.forward(p)
	case j.kind < tcpData:
		n.deliver(p, j)
	default:
		n.deliverTCP(p, j)
	}
}

func (n *network) deliver(p *aqm.Packet, j *journey) {
	if window, counts := n.window(j.sentAt); counts && j.kind < tcpSYN {
		delay := p.Arrival + j.path.rest - j.sentAt
		fate := result.Tally{Sent: 1, Delivered: 1, Bytes: uint64(j.size), Delay: float64(delay), Wait: float64(j.waited)}
		if p.ECN == aqm.CE {
			fate.Marked = 1
		}
		j.count(window, fate)
		j.part.Delays.Add(delay, 1)
	}
	n.finish(p.ID, false)
}

func (n *network) deliverTCP(p *aqm.Packet, j *journey) {
	header, kind, now := n.headers.items[j.header], j.kind, p.Arrival
	header.segment.ECN = p.ECN
	n.deliver(p, j)
	if kind == tcpAck {
		header.connection.acknowledge(now, header.ack)
	} else {
		header.connection.receive(now, &header.segment)
	}
}

// lose counts a packet that will not arrive.
func (n *network) lose(id uint32) {
	j := &n.journeys.items[id]
	if window, counts := n.window(j.sentAt); counts && j.kind < tcpSYN {
		j.count(window, result.Tally{Sent: 1})
		j.part.DropsAt[min(int(j.hop), len(j.part.DropsAt)-1)]++
	}
	n.finish(id, true)
}

func (j *journey) count(window int, fate result.Tally) {
	j.part.Windows[window].Add(fate)
	if j.part.Sources != nil {
		j.part.Sources[j.source].Add(fate)
	}
}

// finish forgets a packet that has been delivered or lost.
func (n *network) finish(id uint32, lost bool) {
	j := &n.journeys.items[id]
	if j.message != 0 {
		n.finishInMessage(j, lost)
	} else if j.kind >= tcpData {
		n.headers.free(j.header)
	}
	n.journeys.free(id)
}

func (n *network) finishInMessage(j *journey, lost bool) {
	m := &n.messages.items[j.message]
	m.underWay--
	m.damaged = m.damaged || lost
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
