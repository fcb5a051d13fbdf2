//go:build linux

package dataplane

import (
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/stats"
)

// A splitter fits packets to their link. It cuts a super-packet into segments unless
// it can go through the queue whole, and fragments what is over the MTU.
type splitter struct {
	*counters
	*view
	rules      *edgeRules
	neighbours *neighbourQueue
	local      *localDelivery

	segments hdr.Segments // of the super-packet last given to planSegments
}

// planSegments works out a super-packet's segments, counts them as received, and returns
// the length of the longest. For any other packet it returns that packet's length. valid
// reports whether the offload metadata agrees with the packet, so that the router can do
// the work that the sender left for a network card.
func (s *splitter) planSegments(p *port.Packet) (longest int, valid bool) {
	ip, offload := hdr.IP(p.Bytes()), &p.Meta.Offload
	checksum, partial := port.Checksum(p)
	if offload.GSO == port.NoGSO {
		return len(ip), !partial || checksum.Within(ip)
	}

	s.segments, valid = hdr.Segment(ip, int(offload.SegmentSize))
	if partial && (!valid || checksum != s.segments.Checksum()) {
		s.segments, valid = hdr.SegmentTunnel(ip, int(offload.SegmentSize), checksum) // the checksum is an inner packet's
	}
	if !valid || !offload.GSO.Describes(ip, &s.segments) {
		return len(ip), false
	}
	p.Meta.ExtraSegments = uint16(s.segments.Count() - 1)
	s.counters.ports[p.Meta.In].Received += uint64(p.Meta.ExtraSegments)
	return s.segments.Len(0), true
}

// send passes a routed packet on to its next hop, by way of a rule's meter if it has one.
func (s *splitter) send(p *port.Packet, hop fib.NextHop, mtu int, metered *edgeRule) {
	switch {
	case p.Meta.Offload.GSO == port.NoGSO:
		s.fit(p, hop, mtu, metered)
	case metered == nil && hop.Port != fib.NoPort && s.canStayWhole(p, hop, mtu) && s.budget.reserve(p, maxQueuedSuperPackets):
		p.Meta.SegmentHeader = uint16(s.segments.HeaderLen())
		s.extraInFlight += uint64(p.Meta.ExtraSegments)
		s.neighbours.send(p, hop)
	default:
		s.segment(p, hop, mtu, metered)
	}
}

// canStayWhole reports whether a super-packet can enter the queue unsplit. Its segments
// must fit the MTU with their carrier, the link must be fast enough to send two of them as
// one frame, and the next hop must be resolved.
func (s *splitter) canStayWhole(p *port.Packet, hop fib.NextHop, mtu int) bool {
	out, longest := &s.view.ports[hop.Port], s.segments.Len(0)
	if longest > mtu || 2*longest > out.gsoBytes || s.segments.Tunnelled() { // the virtio header cannot describe a tunnel
		return false
	}
	_, carried := s.roomForCarrier(p.Bytes()[:longest], hop.Port)
	return carried && (out.noNeighbours || s.neighbours.find(hop) != nil)
}

// segment sends a super-packet as the packets that it stands for.
func (s *splitter) segment(p *port.Packet, hop fib.NextHop, mtu int, metered *edgeRule) {
	for i := range s.segments.Count() {
		if piece := s.copySegment(p, &s.segments, i); piece != nil {
			s.fit(piece, hop, mtu, metered)
		}
	}
	s.cache.Put(p)
}

// fit meters a packet and sends it to its next hop, in fragments if it is over the MTU.
func (s *splitter) fit(p *port.Packet, hop fib.NextHop, mtu int, metered *edgeRule) {
	switch {
	case metered != nil && !s.rules.police(p, metered):
	case p.Len() <= mtu:
		s.pass(p, hop)
	default:
		s.fragment(p, hop, mtu)
	}
}

func (s *splitter) pass(p *port.Packet, hop fib.NextHop) {
	if hop.Port == fib.NoPort {
		s.local.injectIntoKernel(p, stats.NotAPort)
	} else {
		s.neighbours.send(p, hop)
	}
}

func (s *splitter) fragment(p *port.Packet, hop fib.NextHop, mtu int) {
	port.FinishChecksum(p)
	fragments, ok := hdr.Fragment(p.Bytes(), mtu)
	if !ok {
		s.drop(p, p.Meta.Out, stats.TooBig)
		return
	}
	s.counters.ports[p.Meta.Out].Generated += uint64(fragments.Count() - 1)
	for i := range fragments.Count() {
		if piece := s.newPiece(p, fragments.Len(i)); piece != nil {
			fragments.Write(piece.Bytes(), i)
			s.pass(piece, hop)
		}
	}
	s.cache.Put(p)
}

// newPiece returns a buffer for part of a packet, with the packet's metadata. If
// there is none, the part counts as dropped.
func (c *counters) newPiece(whole *port.Packet, length int) *port.Packet {
	piece := c.cache.Get(length)
	if piece == nil {
		c.outgoing(whole).Drops.Add(stats.NoBuffer, 1)
		return nil
	}
	m := &piece.Meta
	*m = whole.Meta
	m.Offload, m.Budgeted, m.ExtraSegments, m.SegmentHeader, m.Queued = port.Offload{}, false, 0, 0, 0
	return piece
}

// copySegment returns segment i of a super-packet in a buffer of its own, or nil as
// newPiece does.
func (c *counters) copySegment(whole *port.Packet, segments *hdr.Segments, i int) *port.Packet {
	piece := c.newPiece(whole, segments.Len(i))
	if piece != nil {
		segments.Write(piece.Bytes(), i)
		port.SetChecksum(piece, segments.Checksum())
		piece.Meta.Segment = uint16(i)
	}
	return piece
}
