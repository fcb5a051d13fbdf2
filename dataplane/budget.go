//go:build linux

package dataplane

import (
	"sync/atomic"

	"github.com/prorata-router/prorata/dataplane/internal/port"
)

const (
	// maxSuperPackets bounds those on their way out of one port. Each holds a buffer
	// of up to 64 KiB, however few of its segments are left. Beyond the bound they
	// are split, which is slower and loses nothing.
	maxSuperPackets = 512

	// maxQueuedSuperPackets leaves the rest for the frames that leave a full queue.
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

// newSuperPacket returns a buffer for one, with the metadata of a packet that will
// be part of it. It returns nil if the port has no more to spare.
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
