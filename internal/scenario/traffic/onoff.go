package traffic

import (
	"math"
	"math/rand/v2"
	"time"
)

// Periods describes how a source switches on and off.
type Periods struct {
	Burst, Idle time.Duration // their means

	// Shape makes them Pareto distributed, and must be above 1. Without it
	// they are exponential.
	Shape float64
}

func (p *Periods) draw(mean time.Duration, random *rand.Rand) Gap {
	x := random.ExpFloat64()
	if p.Shape != 0 {
		x = math.Exp(x/p.Shape) * (p.Shape - 1) / p.Shape
	}
	return Gap(x * float64(mean))
}

// Duty returns the share of time that a source is on, in the long run.
func (p Periods) Duty() float64 { return p.Burst.Seconds() / (p.Burst + p.Idle).Seconds() }

// OnTime returns for how long the source that OnOff makes of the same random
// numbers is on before the end. Pareto periods stray far from their mean in any
// run of a useful length.
func (p Periods) OnTime(end time.Duration, random *rand.Rand) (total Gap) {
	random.Float64() // the phase
	now, burst := p.first(random)
	for now < Gap(end) {
		total += min(burst, Gap(end)-now)
		now += burst + p.draw(p.Idle, random)
		burst = p.draw(p.Burst, random)
	}
	return total
}

// first returns when a source first comes on, and for how long. It starts part of
// the way through a period, or many sources would start in step.
func (p *Periods) first(random *rand.Rand) (at, burst Gap) {
	left := Gap(1) // an exponential period has no memory
	if p.Shape != 0 {
		left = Gap(random.Float64())
	}
	if random.Float64() < p.Duty() {
		return 0, left * p.draw(p.Burst, random)
	}
	return left * p.draw(p.Idle, random), p.draw(p.Burst, random)
}

type onOff struct {
	Periods
	random *rand.Rand
	gap    Gap
	end    Gap

	now       Gap
	onLeft    Gap
	untilNext Gap // of time spent on
}

// OnOff returns a source that sends with the given gap while it is on, and
// nothing after the end.
func OnOff(gap Gap, periods Periods, end time.Duration, random *rand.Rand) Source {
	s := &onOff{Periods: periods, random: random, gap: gap, end: Gap(end), untilNext: gap * Gap(random.Float64())}
	s.now, s.onLeft = periods.first(random)
	return s
}

func (s *onOff) Next() time.Duration {
	for s.untilNext > s.onLeft {
		if s.now >= s.end {
			return Never
		}
		s.untilNext -= s.onLeft
		s.now += s.onLeft + s.draw(s.Idle, s.random)
		s.onLeft = s.draw(s.Burst, s.random)
	}
	s.now += s.untilNext
	s.onLeft -= s.untilNext
	s.untilNext = s.gap
	return s.now.duration()
}
