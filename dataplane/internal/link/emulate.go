//go:build linux

package link

import (
	"math/rand/v2"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/impairment"
)

// A delay says when a packet that has left a port's queue reaches the far end of
// the link that the port emulates. The packet waits for that time on the delay line.
type delay struct {
	impairment.Delay
	nanosPerByte float64 // zero unless the port holds packets for their transmission time
	varies       bool    // from one packet to the next
}

func (d *delay) configure(p settings.Port) {
	d.Mean, d.Jitter, d.varies = p.Delay, p.Jitter, p.TransmissionTime || p.Jitter > 0
	if d.nanosPerByte = 0; p.TransmissionTime {
		d.nanosPerByte = 1 / p.Rate.Bytes(time.Nanosecond)
	}
}

// due returns when the transmit stage is to send a packet that the queue has served.
func (d *delay) due(served *aqm.Packet, random *rand.Rand) time.Duration {
	if !d.varies {
		return served.Departure + d.Mean
	}
	return d.Arrival(served.Departure+time.Duration(float64(served.Size)*d.nanosPerByte), random)
}

// A Loss picks the frames that an emulated link loses. A port that loses any sends
// no GSO frames, so that each segment is lost or delivered by itself.
type Loss struct {
	share, burst float64
	model        impairment.Loss
	random       *rand.Rand
}

func (l *Loss) configure(p settings.Port) {
	if p.Loss != l.share || p.LossBurst != l.burst {
		l.share, l.burst, l.model = p.Loss, p.LossBurst, impairment.NewLoss(p.Loss, p.LossBurst)
	}
}

// DropsNext reports whether the link loses its next frame.
func (l *Loss) DropsNext() bool { return l.share != 0 && l.model.Drops(l.random) }
