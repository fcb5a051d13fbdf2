package aqm

import "time"

// accumulateLifetime is how long counts wait for a packet of their class. A
// class that was idle for longer comes back with no debt.
const accumulateLifetime = time.Second

// An accumulator is one class's Accumulate of EPLD: the counts of dropped
// packets, waiting to leave on the class's next packet.
type accumulator struct {
	count       float64
	lastArrival time.Duration
	forgiven    float64 // counts that expired or passed the bound
}

// arrive notes that the class is active.
func (a *accumulator) arrive(now time.Duration) {
	if now-a.lastArrival > accumulateLifetime {
		a.forgiven += a.count
		a.count = 0
	}
	a.lastArrival = now
}

func (a *accumulator) add(count float64) {
	a.count += count
	if a.count > MaxCount {
		a.forgiven += a.count - MaxCount
		a.count = MaxCount
	}
}

// take returns the count for a packet to carry. What the link cannot carry
// waits for the next packet.
func (a *accumulator) take(maxCount float64) float64 {
	carried := min(a.count, maxCount)
	a.count -= carried
	return carried
}
