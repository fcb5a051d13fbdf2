package aqm

import (
	"cmp"
	"time"
)

// PIE has the settings of the "pie" trigger.
type PIE struct {
	Target time.Duration // the queueing delay to hold; by default 15 ms
}

func (p *PIE) resolve() error {
	p.Target = cmp.Or(p.Target, pieDefaultTarget)
	if p.Target < 100*time.Microsecond || p.Target > time.Second {
		return invalid("pie.target", "out of range; use 100us to 1s")
	}
	return nil
}

// RFC 8033 appendix A.
const (
	pieDefaultTarget = 15 * time.Millisecond // which is also T_UPDATE
	pieAlpha         = 0.125                 // per second of error
	pieBeta          = 1.25                  // per second of growth
	pieBurstUpdates  = 10                    // MAX_BURST is 150 ms
	pieMarkLimit     = 0.1                   // section 5.1
	pieLargestStep   = 0.02                  // section 5.5
)

// pieController is the "pie" trigger (RFC 8033), which steers the share to drop
// so that the queueing delay stays at a target.
//
// The RFC's constants suit its default target. Here they are all scaled with
// the target, so that the loop behaves alike at any. And the delay is not
// estimated: the shaper's rate is known.
type pieController struct {
	_ cacheLine
	pieParameters

	share      float64
	oldDelay   float64 // at the last update, in targets
	nextUpdate time.Duration
	burstLeft  int // updates during which nothing is dropped
}

type pieParameters struct {
	target       time.Duration // and the time between updates
	nanosPerByte float64
}

func (c *pieController) configure(config *Config) {
	if target := config.PIE.Target; target != c.target {
		c.oldDelay *= float64(c.target) / float64(target)
	}
	c.pieParameters = pieParameters{target: config.PIE.Target, nanosPerByte: 1 / config.nominalRate().Bytes(time.Nanosecond)}
}

func (c *pieController) arrive(b *buffer, now, _ time.Duration) (float64, bool) {
	delay := float64(b.bytes) * c.nanosPerByte / float64(c.target)

	// The updates that a timer would have made. After a long pause there is
	// nothing left to remember.
	const forgetAfter = 100
	if now-c.nextUpdate > forgetAfter*c.target {
		c.share, c.oldDelay, c.nextUpdate = 0, delay, now
	}
	for ; c.nextUpdate <= now; c.nextUpdate += c.target {
		c.update(delay)
	}

	if c.share == 0 && delay < 0.5 && c.oldDelay < 0.5 {
		c.burstLeft = pieBurstUpdates // section 4.4
	}
	if c.burstLeft > 0 || c.oldDelay < 0.5 && c.share < 0.2 || b.length <= 2 {
		return 0, false // section 4.1: keep the link busy
	}
	return c.share, c.share > pieMarkLimit
}

// update is section 4.2.
func (c *pieController) update(delay float64) {
	step := (pieAlpha*(delay-1) + pieBeta*(delay-c.oldDelay)) * pieDefaultTarget.Seconds()

	// Small shares move in small steps: half below 0.1, and then a quarter of
	// that for each further power of ten.
	divisor := 1.0
	for bound, next := 0.1, 2.0; c.share < bound && next <= 2048; bound, next = bound/10, next*4 {
		divisor = next
	}
	step /= divisor
	if c.share >= 0.1 {
		step = min(step, pieLargestStep)
	}

	c.share += step
	if delay == 0 && c.oldDelay == 0 {
		c.share *= 0.98
	}
	c.share = min(max(c.share, 0), 1)
	c.oldDelay = delay
	c.burstLeft = max(c.burstLeft-1, 0)
}
