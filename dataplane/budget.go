//go:build linux

package dataplane

import (
	"sync/atomic"

	"github.com/prorata-router/prorata/dataplane/internal/port"
)

const (
	// maxSuperPackets is the most super-packets that can be on their way out of one port.
	// Each holds a buffer of up to 64 KiB, however few of its segments are left. Further
	// ones are split into segments, which is slower but loses nothing.
	maxSuperPackets = 512

	// maxQueuedSuperPackets is the most that can enter the port's queue. The rest of the
	// budget is kept for the GSO frames that leave it.
	maxQueuedSuperPackets = 384
)

// A superPacketBudget counts each port's super-packets. All stages share it.
type superPacketBudget []atomic.Int32

// reserve counts a routed packet against its port's budget, and reports false if
// the port already has as many as the limit.
func (b superPacketBudget) reserve(p *port.Packet, limit int32) bool {
	held := &b[p.Meta.Out]
	if held.Add(1) > limit {
		held.Add(-1)
		return false
	}
	p.Meta.Budgeted = true
	return true
}

func (b superPacketBudget) release(p *port.Packet) { b[p.Meta.Out].Add(-1) }

// newSuperPacket returns a buffer for a super-packet, with a copy of the metadata of like.
// It returns nil if the port's budget or the pool is used up.
func (c *counters) newSuperPacket(like *port.Packet) *port.Packet {
	p := c.cache.Get(maxSuperPacketLen)
	if p == nil {
		return nil
	}
	p.Meta = like.Meta
	p.Meta.ExtraSegments, p.Meta.Queued = 0, 0
	if !c.budget.reserve(p, maxSuperPackets) {
		c.cache.Put(p)
		return nil
	}
	return p
}
