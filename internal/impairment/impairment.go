// Package impairment models what a poor link does to the packets that have left its
// queue. The simulator and a router's ports both use it. It does not allocate.
package impairment

import (
	"math/rand/v2"
	"time"
)

// A Loss drops packets at random, whatever their class.
//
// Bursts follow the Gilbert model: a link is either good or bad, loses every packet
// while it is bad, and may change its state with each packet.
type Loss struct {
	afterDelivery, afterLoss float64 // the chance to lose the next packet
	lost                     bool
}

// NewLoss returns a loss of the given share of packets, in bursts of the given mean
// length. With a length of 0, packets are lost independently.
func NewLoss(share, burst float64) Loss {
	if burst == 0 || share >= 1 {
		return Loss{afterDelivery: share, afterLoss: share}
	}
	return Loss{afterDelivery: share / (1 - share) / burst, afterLoss: 1 - 1/burst}
}

// ShortestBurst returns the least mean length that bursts can have if so many packets
// are lost, since at least one packet gets through between two bursts.
func ShortestBurst(share float64) float64 {
	if share >= 1 {
		return 1
	}
	return max(share/(1-share), 1)
}

// Drops reports whether the next packet is lost. A link without loss draws no random number.
func (l *Loss) Drops(random *rand.Rand) bool {
	chance := l.afterDelivery
	if l.lost {
		chance = l.afterLoss
	}
	l.lost = l.afterDelivery > 0 && random.Float64() < chance
	return l.lost
}

// A Delay is the time that packets take to cross a link. Unlike that of Linux's netem,
// its jitter never lets a packet overtake another.
type Delay struct {
	Mean   time.Duration
	Jitter time.Duration // the most by which a packet's delay is shorter or longer

	last time.Duration
}

// Arrival returns when a packet that has been sent by the given time arrives.
func (d *Delay) Arrival(sent time.Duration, random *rand.Rand) time.Duration {
	delay := d.Mean
	if d.Jitter > 0 {
		delay = max(delay-d.Jitter+time.Duration(random.Int64N(int64(2*d.Jitter)+1)), 0)
	}
	d.last = max(d.last, sent+delay)
	return d.last
}
