// Package traffic says when sources send. It has no clock, so the same sources
// serve in virtual time and on real sockets.
package traffic

import (
	"math/rand/v2"
	"time"
)

// A Source returns the time of its next packet, counted from its start.
type Source interface {
	Next() time.Duration
}

// onOff sends at a constant rate while it is on. Times are in nanoseconds.
type onOff struct {
	random      *rand.Rand
	gap         float64 // between packets while on
	burst, idle float64 // mean lengths of the periods

	now       float64
	onLeft    float64
	untilNext float64 // of time spent on
}

// OnOff returns a source whose on and off periods are exponential with the given
// means, and whose packets are on average the given gap apart.
func OnOff(gap, burst, idle time.Duration, random *rand.Rand) Source {
	s := &onOff{random: random, burst: float64(burst), idle: float64(idle)}
	s.gap = float64(gap) * s.burst / (s.burst + s.idle)
	s.untilNext = s.gap * random.Float64()
	return s
}

func (s *onOff) Next() time.Duration {
	for s.untilNext > s.onLeft {
		s.untilNext -= s.onLeft
		s.now += s.onLeft + s.idle*s.random.ExpFloat64()
		s.onLeft = s.burst * s.random.ExpFloat64()
	}
	s.now += s.untilNext
	s.onLeft -= s.untilNext
	s.untilNext = s.gap
	return time.Duration(s.now)
}
