//go:build linux

package dataplane

import (
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/stats"
)

// measure counts a super-packet as its segments, and returns the length of the
// longest. A packet is sound if the router can do the work that its sender left
// for a network card.
func (c *classifier) measure(p *port.Packet) (longest int, sound bool) {
	ip := hdr.IP(p.Bytes())
	if p.Meta.Offload.SegmentSize == 0 {
		checksum, partial := port.Checksum(p)
		return len(ip), !partial || checksum.Within(ip)
	}
	if c.segments, sound = segmentsOf(p); !sound {
		return len(ip), false
	}
	p.Meta.ExtraSegments = uint16(c.segments.Count() - 1)
	c.ports[p.Meta.In].Received += uint64(p.Meta.ExtraSegments)
	return c.segments.Len(0), true
}

func segmentsOf(p *port.Packet) (hdr.Segments, bool) {
	size := int(p.Meta.Offload.SegmentSize)
	segments, ok := hdr.Segment(p.Bytes(), size)
	if checksum, partial := port.Checksum(p); partial && (!ok || checksum != segments.Checksum()) {
		return hdr.SegmentTunnel(p.Bytes(), size, checksum) // it is that of a packet further in
	}
	return segments, ok
}

// keepWhole reports whether a super-packet can be left for the interface to split,
// and if so marks it. Only where nothing would tell its segments apart is that so.
func (c *classifier) keepWhole(p *port.Packet, hop fib.NextHop) bool {
	out := &c.faces[hop.Port]
	checksum, partial := port.Checksum(p)
	switch {
	case !out.whole || p.Meta.Rule != 0 || c.whole.Load() >= maxWhole:
		return false
	case !partial || checksum != c.segments.Checksum() || c.segments.Tunnelled(): // the virtio header could not describe it
		return false
	case !out.tun && c.neighbour(hop) == nil:
		return false
	}
	c.whole.Add(1)
	p.Meta.SegmentHeader = uint16(c.segments.HeaderLen())
	return true
}

// segment sends a super-packet as the packets that it stands for. A shaped queue
// could otherwise neither shape it nor drop a fair part of it.
func (c *classifier) segment(p *port.Packet, hop fib.NextHop, mtu int) {
	segments := &c.segments
	for i := range segments.Count() {
		piece := c.newPiece(p, segments.Len(i))
		if piece == nil {
			continue
		}
		segments.Write(piece.Bytes(), i)
		port.SetChecksum(piece, segments.Checksum())
		c.fit(piece, hop, mtu)
	}
	c.cache.Put(p)
}

// fit meters a packet and sends it to its next hop, in fragments if it is over the MTU.
func (c *classifier) fit(p *port.Packet, hop fib.NextHop, mtu int) {
	if p.Meta.Rule != 0 && !c.police(p) {
		return
	}
	if p.Len() <= mtu {
		c.address(p, hop)
		return
	}

	port.FinishChecksum(p)
	fragments, ok := hdr.Fragment(p.Bytes(), mtu)
	if !ok {
		c.drop(p, p.Meta.Out, stats.TooBig)
		return
	}
	c.ports[p.Meta.Out].Generated += uint64(fragments.Count() - 1)
	for i := range fragments.Count() {
		if piece := c.newPiece(p, fragments.Len(i)); piece != nil {
			fragments.Write(piece.Bytes(), i)
			c.address(piece, hop)
		}
	}
	c.cache.Put(p)
}

// newPiece returns a buffer for part of a packet, with the packet's notes. If
// there is none, the part counts as dropped.
func (c *classifier) newPiece(whole *port.Packet, length int) *port.Packet {
	piece := c.cache.Get(length)
	if piece == nil {
		c.outgoing(whole).Drops.Add(stats.NoBuffer, 1)
		return nil
	}
	piece.Meta = whole.Meta
	piece.Meta.Offload, piece.Meta.ExtraSegments = port.Offload{}, 0
	return piece
}
