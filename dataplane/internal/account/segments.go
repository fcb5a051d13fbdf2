//go:build linux

package account

import (
	"sync/atomic"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/stats"
)

const (
	// MaxSuperPackets is the most super-packets that can be on their way out of one port.
	// Each holds a buffer of up to 64 KiB, however few of its segments are left. Further
	// ones are split into segments, which is slower but loses nothing.
	MaxSuperPackets = 512

	// MaxQueuedSuperPackets is the most that can enter the port's queue. The rest of the
	// budget is kept for the GSO frames that leave it.
	MaxQueuedSuperPackets = 384
)

// A Budget has each port's count of super-packets. All stages share it.
type Budget []*atomic.Int32

// Reserve counts a routed packet against its port's budget, and reports false if
// the port already has as many as the limit.
func (b Budget) Reserve(p *port.Packet, limit int32) bool {
	held := b[p.Meta.Out]
	if held.Add(1) > limit {
		held.Add(-1)
		return false
	}
	p.Meta.Budgeted = true
	return true
}

func (b Budget) release(p *port.Packet) { b[p.Meta.Out].Add(-1) }

// NewSuperPacket returns a buffer for a super-packet, with a copy of the metadata of like.
// It returns nil if the port's budget or the pool is used up.
func (c *Counters) NewSuperPacket(like *port.Packet) *port.Packet {
	p := c.Cache.Get(port.MaxSuperPacket)
	if p == nil {
		return nil
	}
	p.Meta = like.Meta
	p.Meta.ExtraSegments, p.Meta.Queued = 0, 0
	if !c.Budget.Reserve(p, MaxSuperPackets) {
		c.Cache.Put(p)
		return nil
	}
	return p
}

// SetSegments sets how many segments a super-packet counts as. The packet must have been
// reserved in its port's budget.
func (c *Counters) SetSegments(p *port.Packet, n int) {
	c.ExtraInFlight += uint64(n-1) - uint64(p.Meta.ExtraSegments)
	p.Meta.ExtraSegments = uint16(n - 1)
}

// DescribeSegments notes that a packet within the budget holds so many of the given
// segments, for the interface to split and to checksum.
func (c *Counters) DescribeSegments(p *port.Packet, segments *hdr.Segments, n int) {
	c.SetSegments(p, n)
	port.SetChecksum(p, segments.Checksum())
	p.Meta.Offload.GSO = port.NoGSO
	if n > 1 {
		p.Meta.Offload.GSO = port.GSOOf(p.Bytes(), segments)
	}
}

// NewPiece returns a buffer for part of a packet, with the packet's metadata. If
// there is none, the part counts as dropped.
func (c *Counters) NewPiece(whole *port.Packet, length int) *port.Packet {
	piece := c.Cache.Get(length)
	if piece == nil {
		c.Outgoing(whole).Drops.Add(stats.NoBuffer, 1)
		return nil
	}
	m := &piece.Meta
	*m = whole.Meta
	m.Offload, m.Budgeted, m.ExtraSegments, m.SegmentHeader, m.Queued = port.Offload{}, false, 0, 0, 0
	return piece
}

// CopySegment returns segment i of a super-packet in a buffer of its own, or nil as
// NewPiece does.
func (c *Counters) CopySegment(whole *port.Packet, segments *hdr.Segments, i int) *port.Packet {
	piece := c.NewPiece(whole, segments.Len(i))
	if piece != nil {
		segments.Write(piece.Bytes(), i)
		port.SetChecksum(piece, segments.Checksum())
		piece.Meta.Segment = uint16(i)
	}
	return piece
}
