package aqm

import "time"

// A shaper keeps the timetable of a link that sends one packet at a time.
//
// It works from the packets' arrival times and never from the moment at which
// it is asked. So a caller that wakes late loses no capacity, and an idle link
// saves up none.
type shaper struct {
	nanosPerByte float64       // 0 on a link without a rate
	free         time.Duration // when the link can start its next packet
	fraction     float64       // of a nanosecond, to add to free
}

func newShaper(rate Rate) shaper {
	if rate == 0 {
		return shaper{}
	}
	return shaper{nanosPerByte: 1 / rate.Bytes(time.Nanosecond)}
}

// idleUntil records that the link starts nothing before t, and returns for how
// long that leaves it idle.
func (s *shaper) idleUntil(t time.Duration) time.Duration {
	if t <= s.free {
		return 0
	}
	idle := t - s.free
	s.free, s.fraction = t, 0
	return idle
}

// send occupies the link with a packet.
func (s *shaper) send(bytes int) {
	// At 100 Gbit/s a small frame takes 4.8 ns, so the fraction matters.
	nanos := s.fraction + float64(bytes)*s.nanosPerByte
	whole := time.Duration(nanos)
	s.free += whole
	s.fraction = nanos - float64(whole)
}
