//go:build linux

package dataplane

import (
	"math/bits"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/limit"
	"github.com/prorata-router/prorata/microengine"
)

const (
	smallestFrame = limit.SmallestFrame
	fullFrame     = hdr.EthernetLen + hdr.EthernetMTU
	jumboFrame    = hdr.EthernetLen + 9216

	// receivedSuperPackets is the number of large buffers that are kept for receiving. They
	// are outside every port's budget, so a stuck port cannot starve the others.
	receivedSuperPackets = 128

	// maxTransmitRing bounds the packets that can be crossing one link's delay.
	maxTransmitRing = 1 << 17
)

// makePool makes a buffer for every slot in which a packet can wait, so only the buffers
// for super-packets can run out. It also makes jumbo buffers, in case an MTU is raised
// later. They take memory only when they are used.
func (p *pipeline) makePool(before *pipeline) (err error) {
	p.jumbo = jumboFrame
	for _, link := range p.control.Table().Links {
		p.jumbo = max(p.jumbo, hdr.EthernetLen+link.MTU)
	}
	small, large := buffersFor(p.config, smallestFrame), buffersFor(p.config, fullFrame)
	if before != nil {
		// The old pipeline's packets move here. It may fill all of its own slots before
		// then, and may still hold packets from an even earlier pipeline.
		held := before.heldBuffers()
		small, large = held+max(small, buffersFor(before.config, smallestFrame)), held+max(large, buffersFor(before.config, fullFrame))
		p.jumbo = max(p.jumbo, before.jumbo)
	}
	p.pool, err = microengine.NewPool[port.Meta](
		microengine.Stock{Bytes: fullFrame, Count: small + len(p.engines)*microengine.CacheSize},
		microengine.Stock{Bytes: p.jumbo, Count: large},
		microengine.Stock{Bytes: port.MaxFrame, Count: receivedSuperPackets + maxSuperPackets*len(p.ports)},
	)
	return err
}

// heldBuffers returns the buffers in use, and those that queued segments may yet need.
func (p *pipeline) heldBuffers() int {
	s := p.snapshot()
	held := max(s.Buffers, 0)
	for _, port := range s.Ports {
		held += port.Queued
	}
	return held
}

// buffersFor returns how many frames of at least the given size the router can hold.
func buffersFor(config Config, frame int) int {
	// Each ring has a batch at either end.
	rings := config.Receivers + config.Workers
	n := config.Workers * (rings*(ringSize+2*port.BatchSize) + maxBacklog + maxHeld)
	for _, out := range config.Ports {
		const beyondLimit = 3 // an arrival, a run, and the copy of a dropped segment
		n += out.Queue.Limit + beyondLimit + (config.Receivers+1)*port.BatchSize + transmitRingSize(out, frame)
	}
	return n
}

// transmitRingSize leaves room for the frames of a size that fit in the link's delay.
func transmitRingSize(p Port, frame int) int {
	slots := float64(ringSize) + p.Rate.Bytes(p.Delay+p.Jitter)/float64(frame)
	if p.Rate == 0 && p.Delay+p.Jitter > 0 || slots > maxTransmitRing {
		return maxTransmitRing
	}
	return 1 << bits.Len(uint(slots)-1)
}
