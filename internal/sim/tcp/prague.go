package tcp

import (
	"math"
	"time"
)

const (
	pragueGain = 1.0 / 16

	// A flow with a shorter round trip behaves as if it had this one, so that it does not
	// take more than the others do.
	pragueLeastRTT = 25 * time.Millisecond
)

// prague is the scalable control of L4S ("Prague Congestion Control", and RFC 9331 section 4).
// It lowers its window by as much as marks are frequent, and halves it on a loss. It is paced,
// and the rate follows the window's fraction too.
type prague struct {
	*path
	exact     float64 // the window, with its fraction
	slowStart bool

	alpha             float64 // the moving mean of the share of segments marked
	delivered, marked int     // since alpha was last updated
	updatedAt         time.Duration
	reducedAt         time.Duration
}

func newPrague(p *path) *prague {
	return &prague{path: p, exact: initialWindow, slowStart: true, alpha: 1, reducedAt: -time.Hour}
}

func (c *prague) acknowledged(a *feedback) {
	round := max(c.rtt.smoothed, pragueLeastRTT)
	c.delivered, c.marked = c.delivered+a.delivered, c.marked+a.marked
	if a.now-c.updatedAt >= round && c.delivered > 0 {
		c.alpha += pragueGain * (min(float64(c.marked)/float64(c.delivered), 1) - c.alpha)
		c.delivered, c.marked, c.updatedAt = 0, 0, a.now
	}

	switch unmarked := float64(max(a.delivered-a.marked, 0)); {
	case c.phase == afterLoss && a.previous != afterLoss:
		c.reduce(a.now, 0.5)
	case a.marked > 0 && a.now-c.reducedAt >= round:
		c.reduce(a.now, c.alpha/2)
	case c.phase == afterLoss || !a.windowLimited:
	case c.slowStart:
		c.exact += unmarked
	default:
		scale := c.rtt.smoothed.Seconds() / round.Seconds()
		c.exact += unmarked * scale * scale / c.exact
	}

	c.window, c.pacingRate = math.Ceil(c.exact), c.exact/c.rtt.smoothed.Seconds()
	if c.slowStart {
		c.pacingRate *= 2
	}
}

func (c *prague) reduce(now time.Duration, share float64) {
	c.exact, c.reducedAt, c.slowStart = max(c.exact*(1-share), minWindow), now, false
}

func (c *prague) recovered() {}

func (c *prague) timedOut() { c.exact, c.slowStart = minWindow, true }
