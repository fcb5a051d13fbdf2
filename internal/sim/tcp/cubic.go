package tcp

import (
	"math"
	"time"
)

// RFC 9438 sections 4.2, 4.3 and 4.6.
const (
	cubicC     = 0.4
	cubicBeta  = 0.7
	cubicAlpha = 3 * (1 - cubicBeta) / (1 + cubicBeta)
)

// cubic grows the window as a cubic function of the time since the last reduction, which is
// flat around the window at which that happened (RFC 9438).
type cubic struct {
	hyStart
	lastMax float64 // W_max

	// Of the curve in use.
	epoch      time.Duration // its start, or Never if there is none
	plateau    float64
	toPlateau  float64 // K, in seconds
	renoWindow float64 // W_est, which Reno would have with this β
}

func newCubic() *cubic { return &cubic{epoch: Never} }

func (c *cubic) forget() { *c = *newCubic() }

func (c *cubic) reduced(window float64) float64 {
	c.epoch = Never
	if window < c.lastMax { // fast convergence, which makes room for a new flow
		c.lastMax = window * (1 + cubicBeta) / 2
	} else {
		c.lastMax = window
	}
	return window * cubicBeta
}

func (c *cubic) grown(p *path, now time.Duration, delivered float64) float64 {
	window := math.Floor(p.window)
	if c.epoch == Never {
		c.epoch, c.renoWindow, c.plateau = now, window, max(c.lastMax, window)
		c.toPlateau = math.Cbrt((c.plateau - window) / cubicC)
	}
	c.renoWindow += cubicAlpha * delivered / window

	t := (now - c.epoch + p.rtt.least).Seconds() - c.toPlateau
	target := max(c.plateau+cubicC*t*t*t, math.Floor(c.renoWindow))
	if c.lastMax == 0 {
		target = max(target, 1.05*window) // Linux's least growth while it knows no limit
	}
	return p.window + delivered*min(max(target-window, 0)/window, 0.5)
}

// hyStart ends slow start when the round trip grows, or when the acknowledgements of one round
// take half as long as the round does ("Taming the Elephants: New TCP Slow Start", with Linux's constants).
type hyStart struct {
	roundEnd            int64 // the count of deliveries at the round's start
	roundStart, lastAck time.Duration
	leastInRound        time.Duration
	samples             int
}

func (h *hyStart) endsSlowStart(p *path, a *feedback) bool {
	const leastWindow, leastSamples, trainGap = 16, 8, 2 * time.Millisecond
	if a.rtt == 0 {
		return false
	}
	if a.atSending.delivered >= h.roundEnd {
		*h = hyStart{roundEnd: a.deliveries, roundStart: a.now, lastAck: a.now, leastInRound: a.rtt}
	}
	if a.now-h.lastAck <= trainGap {
		h.lastAck = a.now
	}
	h.leastInRound = min(h.leastInRound, a.rtt)
	h.samples++

	rise := min(max(p.rtt.least/8, 4*time.Millisecond), 16*time.Millisecond)
	longTrain := h.lastAck-h.roundStart > (p.rtt.least+time.Millisecond)/2
	return p.window >= leastWindow && (longTrain || h.samples > leastSamples && h.leastInRound > p.rtt.least+rise)
}
