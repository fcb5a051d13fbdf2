package tcp

import "time"

// A rateSampler measures the rate at which segments are delivered, as "Delivery Rate
// Estimation" (Cheng, Cardwell, Hassas Yeganeh and Jacobson) describes.
type rateSampler struct {
	rateMark              // as things stand
	appLimitedUntil int64 // the count of delivered segments at which the pause has drained
}

// A rateMark is the state of delivery when a segment was sent.
type rateMark struct {
	delivered   int64
	deliveredAt time.Duration // when the last of those was acknowledged
	lastSentAt  time.Duration // and when it had been sent
	appLimited  bool          // the application had left the path idle
}

func (r *rateSampler) mark(now time.Duration, inFlight int) rateMark {
	if inFlight == 0 {
		r.deliveredAt, r.lastSentAt = now, now
	}
	r.appLimited = r.delivered < r.appLimitedUntil
	return r.rateMark
}

func (r *rateSampler) noteAppLimited(inFlight int) {
	r.appLimitedUntil = r.delivered + int64(inFlight) + 1
}

// sample notes some deliveries, of which the given segment was sent last. It returns segments
// a second, or zero if the interval is too short to be trusted.
func (r *rateSampler) sample(now time.Duration, delivered int, latest *Segment, leastRTT time.Duration) float64 {
	r.delivered += int64(delivered)
	r.deliveredAt, r.lastSentAt = now, latest.sentAt

	// Acknowledgements can come in a bunch, but data is not delivered faster than it was sent.
	interval := max(now-latest.rate.deliveredAt, latest.sentAt-latest.rate.lastSentAt)
	if interval < leastRTT {
		return 0
	}
	return float64(r.delivered-latest.rate.delivered) / interval.Seconds()
}
