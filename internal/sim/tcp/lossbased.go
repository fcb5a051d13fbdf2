package tcp

import (
	"math"
	"time"
)

// A growthRule is what differs between the controls that go by loss.
type growthRule interface {
	// endsSlowStart sees each acknowledgement in slow start, and may end that before a loss does.
	endsSlowStart(p *path, a *feedback) bool

	// grown returns the window after some segments were delivered, in congestion avoidance.
	grown(p *path, now time.Duration, delivered float64) float64

	// reduced returns the window to go down to after congestion.
	reduced(window float64) float64

	// forget is called after a timeout.
	forget()
}

// lossBased is what Reno and CUBIC share: slow start, and proportional rate reduction (RFC 6937),
// which spreads a reduction of the window over one round trip. A mark counts as a loss does.
type lossBased struct {
	*path
	rule      growthRule
	threshold float64 // ssthresh

	// Of the reduction under way.
	windowBefore float64
	sentBefore   int64
	delivered    int
}

func newLossBased(p *path, rule growthRule) *lossBased {
	return &lossBased{path: p, rule: rule, threshold: math.Inf(1)}
}

func (c *lossBased) reducing() bool { return c.phase == afterMark || c.phase == afterLoss }

func (c *lossBased) acknowledged(a *feedback) {
	if c.reducing() {
		if a.previous == open {
			c.lowerThreshold()
			c.windowBefore, c.sentBefore, c.delivered = math.Floor(c.window), c.sent, 0
		}
		c.reduce(a)
		return
	}

	if c.window < c.threshold && c.rule.endsSlowStart(c.path, a) {
		c.threshold = c.window
	}
	if !a.windowLimited {
		return // a window that is not used has not been tested
	}
	inSlowStart := min(float64(a.delivered), max(c.threshold-c.window, 0))
	c.window += inSlowStart
	if rest := float64(a.delivered) - inSlowStart; rest > 0 {
		c.window = c.rule.grown(c.path, a.now, rest)
	}
}

// lowerThreshold works on whole segments, as Linux does.
func (c *lossBased) lowerThreshold() {
	c.threshold = max(math.Floor(c.rule.reduced(math.Floor(c.window))), minWindow)
}

func (c *lossBased) reduce(a *feedback) {
	c.delivered += a.delivered
	sent, inFlight := float64(c.sent-c.sentBefore), float64(a.inFlight)

	allowed := math.Ceil(c.threshold*float64(c.delivered)/c.windowBefore) - sent
	if inFlight <= c.threshold { // losses have taken it too low, so it climbs back
		allowed = max(float64(c.delivered)-sent, float64(a.delivered))
		if a.advanced && a.lost == 0 {
			allowed++
		}
		allowed = min(allowed, c.threshold-inFlight)
	}
	if sent == 0 {
		allowed = max(allowed, 1) // the first retransmission does not wait
	}
	c.window = max(inFlight+max(allowed, 0), 1)
}

func (c *lossBased) recovered() {
	if c.reducing() {
		c.window = c.threshold
	}
}

func (c *lossBased) timedOut() {
	if c.phase == open {
		c.lowerThreshold()
	}
	c.rule.forget()
}

// reno grows by one segment in each round trip, and halves on congestion (RFC 5681).
type reno struct{}

func (reno) endsSlowStart(*path, *feedback) bool { return false }
func (reno) reduced(window float64) float64      { return window / 2 }
func (reno) forget()                             {}

func (reno) grown(p *path, _ time.Duration, delivered float64) float64 {
	return p.window + delivered/math.Floor(p.window)
}
