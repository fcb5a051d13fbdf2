//go:build linux

package dataplane

import (
	"math/rand/v2"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/impairment"
)

// A linkDelay says when a packet that has left a port's queue reaches the far end of
// the link that the port emulates. The packet waits for that time on the transmit ring.
type linkDelay struct {
	impairment.Delay
	nanosPerByte float64    // zero unless the port holds packets for their transmission time
	random       *rand.Rand // nil if every packet has the same delay
}

func newLinkDelay(p *pipeline, config Port) linkDelay {
	d := linkDelay{Delay: impairment.Delay{Mean: config.Delay, Jitter: config.Jitter}}
	if config.TransmissionTime {
		d.nanosPerByte = 1 / config.Rate.Bytes(time.Nanosecond)
	}
	if config.TransmissionTime || config.Jitter > 0 {
		d.random = p.newRandom()
	}
	return d
}

// due returns when the transmit stage is to send a packet that the queue has served.
func (d *linkDelay) due(served *aqm.Packet) time.Duration {
	if d.random == nil {
		return served.Departure + d.Mean
	}
	return d.Arrival(served.Departure+time.Duration(float64(served.Size)*d.nanosPerByte), d.random)
}

// A linkLoss picks the frames that an emulated link loses. A port that has one sends
// no GSO frames, so that each segment is lost or delivered by itself.
type linkLoss struct {
	impairment.Loss
	random *rand.Rand
}

// newLinkLoss returns nil for a port without loss.
func newLinkLoss(p *pipeline, config Port) *linkLoss {
	if config.Loss == 0 {
		return nil
	}
	return &linkLoss{Loss: impairment.NewLoss(config.Loss, config.LossBurst), random: p.newRandom()}
}

func (l *linkLoss) dropsNext() bool { return l.Drops(l.random) }
