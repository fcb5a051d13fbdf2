package tcp

import "time"

const (
	initialRTO = time.Second
	minRTO     = 200 * time.Millisecond // which Linux adds to the round trip
	maxRTO     = 120 * time.Second
)

// An rttEstimate follows the round-trip time (RFC 6298 section 2).
type rttEstimate struct {
	smoothed, deviation, least time.Duration // zero before the first sample
}

func (r *rttEstimate) add(sample time.Duration) {
	if sample = max(sample, time.Microsecond); r.smoothed == 0 {
		*r = rttEstimate{smoothed: sample, deviation: sample / 2, least: sample}
		return
	}
	r.deviation += ((sample - r.smoothed).Abs() - r.deviation) / 4
	r.smoothed += (sample - r.smoothed) / 8
	r.least = min(r.least, sample)
}

// timeout returns the retransmission timeout, after so many have passed in a row.
func (r *rttEstimate) timeout(backoffs int) time.Duration {
	rto := initialRTO
	if r.smoothed != 0 {
		rto = min(r.smoothed+max(4*r.deviation, minRTO), maxRTO)
	}
	return min(rto<<min(backoffs, 10), maxRTO)
}
