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

	owed   int // bytes of dropped packets, which later ones pay for
	paused bool
	unsent float64 // the bytes of its packet that a paused link has yet to send
}

// setRate changes the rate at the given time, and ends a pause. A rate of 0 is no bound.
func (s *shaper) setRate(rate Rate, now time.Duration, backlogged bool) {
	var nanosPerByte float64
	if rate != 0 {
		nanosPerByte = 1 / rate.Bytes(time.Nanosecond)
	}
	if nanosPerByte == s.nanosPerByte && !s.paused {
		return
	}

	switch unsent := s.unsentAt(now); {
	case s.paused || s.free >= now:
		s.free, s.fraction = now, 0
		s.occupy(unsent * nanosPerByte)
	case backlogged:
		// A caller that is late may catch up on the bytes that it is owed, and no more.
		s.idleUntil(now + time.Duration(max(unsent*nanosPerByte, float64(s.free-now))))
	}
	s.nanosPerByte, s.paused = nanosPerByte, false
}

func (s *shaper) pause(now time.Duration) { s.unsent, s.paused = max(s.unsentAt(now), 0), true }

// unsentAt returns the bytes that the link has yet to send, or less than 0 if it is free before then.
func (s *shaper) unsentAt(now time.Duration) float64 {
	switch {
	case s.paused:
		return s.unsent
	case s.nanosPerByte == 0:
		return 0
	default:
		return (float64(s.free-now) + s.fraction) / s.nanosPerByte
	}
}

// idleUntil records that the link starts nothing before t, and returns for how
// long that leaves it idle.
func (s *shaper) idleUntil(t time.Duration) time.Duration {
	if t <= s.free {
		return 0
	}
	idle := t - s.free
	s.free, s.fraction, s.owed = t, 0, 0
	return idle
}

// send occupies the link with a packet.
func (s *shaper) send(bytes int) {
	if s.owed > 0 {
		paid := min(s.owed, bytes/2)
		bytes, s.owed = bytes+paid, s.owed-paid
	}
	s.occupy(float64(bytes) * s.nanosPerByte)
}

// owe counts a dropped packet against the rate. The debt is bounded, so that it ends soon
// after a flood.
func (s *shaper) owe(bytes int) {
	const longest = float64(50 * time.Millisecond)
	if s.nanosPerByte > 0 && float64(s.owed)*s.nanosPerByte < longest {
		s.owed += bytes
	}
}

func (s *shaper) occupy(nanos float64) {
	// At 100 Gbit/s a small frame takes 4.8 ns, so the fraction matters.
	nanos += s.fraction
	whole := time.Duration(nanos)
	s.free += whole
	s.fraction = nanos - float64(whole)
}

// timeFor returns how long the link takes to send some bytes.
func (s *shaper) timeFor(bytes int) time.Duration {
	return time.Duration(min(float64(bytes)*s.nanosPerByte, 1<<60))
}
