// Package traffic says when sources send. It has no clock, so the same sources
// serve in virtual time and on real sockets.
package traffic

import (
	"math"
	"math/rand/v2"
	"time"
)

// Never is later than any packet.
const Never = time.Duration(math.MaxInt64)

// A Source returns the time of its next packet, counted from its start.
type Source interface {
	Next() time.Duration
}

// A Gap is the time between two packets, in nanoseconds and parts of one.
type Gap float64

func (g Gap) duration() time.Duration {
	if g >= Gap(Never) {
		return Never
	}
	return time.Duration(g)
}

type constant struct{ now, gap Gap }

// Constant returns a source of evenly spaced packets, with a random phase.
func Constant(gap Gap, random *rand.Rand) Source {
	return &constant{now: gap * Gap(random.Float64()-1), gap: gap}
}

func (s *constant) Next() time.Duration {
	s.now += s.gap
	return s.now.duration()
}

type poisson struct {
	now, gap Gap
	random   *rand.Rand
}

// Poisson returns a source whose gaps are exponential, with the given mean.
func Poisson(gap Gap, random *rand.Rand) Source { return &poisson{gap: gap, random: random} }

func (s *poisson) Next() time.Duration {
	s.now += s.gap * Gap(s.random.ExpFloat64())
	return s.now.duration()
}
