package aqm

import (
	"cmp"
	"math"
	"time"
)

// CoDel has the settings of "codel".
type CoDel struct {
	// Target is the wait that the queue tolerates for good. The default is 5 ms, or the
	// link's time for one and a half full packets if that is longer.
	Target time.Duration

	// Interval is how long the wait may stay above the target before drops begin. It
	// should cover the flows' round trips. The default is the target and 95 ms.
	Interval time.Duration
}

// RFC 8289 sections 4.2 and 4.3.
const (
	codelTarget   = 5 * time.Millisecond
	codelInterval = 100 * time.Millisecond
)

const longestCoDelTarget = 10 * time.Second

func (c *CoDel) fill(rate Rate) {
	// On a slow link one packet alone would keep the wait above 5 ms (RFC 8290 section 5.2.2).
	c.Target = cmp.Or(c.Target, min(max(codelTarget, rate.timeFor(fullSize*3/2)), longestCoDelTarget))
	c.Interval = cmp.Or(c.Interval, c.Target+codelInterval-codelTarget)
}

// at returns the settings with the defaults of a rate. The target stays within the interval.
func (c CoDel) at(rate Rate) CoDel {
	c.fill(rate)
	c.Target = min(c.Target, c.Interval)
	return c
}

func deriveCoDel(c, given *Config) { c.CoDel = given.CoDel.at(c.Rate) }

// resolve fills in the defaults and checks the result. The section starts the names in errors.
func (c *CoDel) resolve(section string, rate Rate) error {
	const longest = longestCoDelTarget
	c.fill(rate)
	switch {
	case c.Target < 10*time.Microsecond || c.Target > longest:
		return invalid(section+".target", "out of range; use 10us to %v", longest)
	case c.Interval < c.Target || c.Interval > 2*longest:
		return invalid(section+".interval", "out of range; use the target of %v to %v", c.Target, 2*longest)
	}
	return nil
}

func codelSettings(c *Config) error { return c.CoDel.resolve("codel", c.nominalRate()) }

// A codelState is the control law of RFC 8289 section 5, for one queue. The RFC pulls
// packets from within the law. Here the law is asked about each packet that leaves.
type codelState struct {
	above, dropping bool
	firstAbove      time.Duration // when the wait will have been above the target for an interval
	dropNext        time.Duration

	// count sets the rate of drops, and lastCount is what it was when they last began.
	count, lastCount int
}

// reset notes that the wait is below the target, or that the queue is empty.
func (s *codelState) reset() { s.above, s.dropping = false, false }

// due is called for a packet whose wait is above the target. It reports whether to drop it.
func (s *codelState) due(now, interval time.Duration) bool {
	const rememberedIntervals = 16

	// The interval may have become shorter, with a change of rate.
	s.firstAbove, s.dropNext = min(s.firstAbove, now+interval), min(s.dropNext, now+interval)

	switch {
	case !s.above:
		s.above, s.firstAbove = true, now+interval
		return false
	case s.dropping && now >= s.dropNext:
		s.count++
	case !s.dropping && now >= s.firstAbove:
		// The rate that last controlled the queue is the best guess, if that was recent.
		if drops := s.count - s.lastCount; drops > 1 && now-s.dropNext < rememberedIntervals*interval {
			s.count = drops
		} else {
			s.count = 1
		}
		s.dropping, s.dropNext, s.lastCount = true, now, s.count
	default:
		return false
	}
	s.dropNext += time.Duration(float64(interval) / math.Sqrt(float64(s.count)))
	return true
}

// A codelDropper applies the law to packets, for "codel" and for each flow of "fq_codel".
type codelDropper struct {
	parts
	settings *CoDel
	largest  int // bytes of any packet so far, which stands for the MTU
}

// survives is given a packet that has been taken from the head of a queue. It drops or
// marks the packet if the law says so.
func (d *codelDropper) survives(p *Packet, state *codelState, now time.Duration) bool {
	d.largest = max(d.largest, p.Size)

	// With so little left in the buffer, a drop could leave the link idle.
	if now-p.Arrival < d.settings.Target || d.buffer.bytes <= d.largest {
		state.reset()
		return true
	}
	if !state.due(now, d.settings.Interval) || d.marker.markOnce(p) {
		return true
	}
	d.drop(*p, Early)
	return false
}

// codel is "Controlled Delay Active Queue Management" (RFC 8289). It serves in order of
// arrival, and drops from the head while the wait stays above a target.
type codel struct {
	codelDropper
	state codelState
}

func newCoDel(p parts) discipline {
	return &codel{codelDropper: codelDropper{parts: p, settings: &p.CoDel}}
}

func (d *codel) enqueue(p *Packet, _ float64) {
	if d.buffer.fits(p) {
		d.buffer.push(p)
	} else {
		d.drop(*p, Overflow)
	}
}

// dequeue always finds a packet, because the last in the buffer survives.
func (d *codel) dequeue(now time.Duration) *Packet {
	for {
		if p := d.buffer.take(d.buffer.first); d.survives(p, &d.state, now) {
			return p
		}
	}
}
