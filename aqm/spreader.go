package aqm

import "math/rand/v2"

// A spreader makes a series of drop decisions without the noise of independent
// draws. Each packet is dropped with exactly its own probability, yet the
// number dropped is always the sum of the probabilities, rounded up or down.
//
// Dropping whenever the sum passes a whole number would do the latter too, but
// would lock onto periodic flows. This is Chromy's sequential sampling, which
// places each drop at random within its unit of the sum.
type spreader struct {
	fraction float64 // of the sum so far
	ahead    bool    // whether the drops are the sum rounded up; true with probability fraction
}

// draw decides on a packet whose probability p is below 1.
func (s *spreader) draw(p float64, random *rand.Rand) (drop bool) {
	before := s.fraction
	s.fraction += p

	if s.fraction < 1 {
		drop = !s.ahead && random.Float64()*(1-before) < p
		s.ahead = s.ahead || drop
		return drop
	}

	s.fraction--
	if !s.ahead {
		return true // the last chance in the unit that just ended
	}
	s.ahead = random.Float64()*before < s.fraction
	return s.ahead
}
