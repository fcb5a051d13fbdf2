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
	for now := Gap(0); ; {
		if now += p.draw(p.Idle, random); now >= Gap(end) {
			return total
		}
		burst := min(p.draw(p.Burst, random), Gap(end)-now)
		total, now = total+burst, now+burst
	}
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
	return &onOff{Periods: periods, random: random, gap: gap, end: Gap(end), untilNext: gap * Gap(random.Float64())}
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
