//go:build linux

package dataplane

import (
	"math/bits"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/microengine"
)

const (
	smallestFrame = 42 // IPv4 and UDP with no payload; veth does not pad
	fullFrame     = hdr.EthernetLen + 1500
	jumboFrame    = hdr.EthernetLen + 9216

	// receivedSuperPackets is the large buffers that no port's budget can take, so
	// that a port that is stuck holds up no other.
	receivedSuperPackets = 128

	// maxTransmitRing bounds the packets that can be crossing one link's delay.
	maxTransmitRing = 1 << 17
)

// makePool makes a buffer for every place where a packet can be, so that only
// those for super-packets can run out. It has jumbo buffers too, in case an MTU
// is raised; they take memory only when they are used.
func (p *pipeline) makePool(before *pipeline) (err error) {
	p.jumbo = jumboFrame
	for _, link := range p.control.Table().Links {
		p.jumbo = max(p.jumbo, hdr.EthernetLen+link.MTU)
	}
	small, large := places(p.config, smallestFrame), places(p.config, fullFrame)
	if before != nil {
		// It may hold all that it has places for, or still more from before that.
		held := before.heldBuffers()
		small, large = held+max(small, places(before.config, smallestFrame)), held+max(large, places(before.config, fullFrame))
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

// places returns how many frames of at least the given size the router can hold.
func places(config Config, frame int) int {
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
