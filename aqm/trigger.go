package aqm

import (
	"math"
	"time"
)

// redAverage is the "red" trigger: the share of arrivals to drop, as a
// function of the average queue length ("Random Early Detection Gateways for
// Congestion Avoidance", Floyd and Jacobson).
//
// The share is the curve's own value. RED in Linux also raises it with the
// count of packets since the last drop, which about doubles it.
type redAverage struct {
	RED

	// Above Max, classic RED drops everything. The gentle curve goes on
	// rising, and reaches 1 at twice Max.
	gentle bool

	decayPerNano float64 // of the average's logarithm, while the link is idle
	average      float64
}

func newREDAverage(curve RED, rate Rate, gentle bool) *redAverage {
	if rate == 0 {
		rate = Gbit // something must say how fast an idle queue is forgotten
	}
	packetsPerNano := rate.Bytes(time.Nanosecond) / typicalSize
	return &redAverage{RED: curve, gentle: gentle, decayPerNano: curve.Weight * packetsPerNano}
}

// arrive notes a packet that finds length others waiting, after the link has
// been idle for the given time, and returns the share to drop.
func (r *redAverage) arrive(length int, idle time.Duration) float64 {
	const negligible = 1e-6
	switch {
	case r.average < negligible:
		r.average = 0 // spares an uncongested link the exponential
	case idle > 0:
		// As if typical packets had kept finding the queue empty.
		r.average *= math.Exp(-r.decayPerNano * float64(idle))
	}
	r.average += r.Weight * (float64(length) - r.average)
	return r.share()
}

func (r *redAverage) share() float64 {
	switch {
	case r.average < r.Min:
		return 0
	case r.average < r.Max:
		return r.Probability * (r.average - r.Min) / (r.Max - r.Min)
	case r.gentle && r.average < 2*r.Max:
		return r.Probability + (1-r.Probability)*(r.average-r.Max)/r.Max
	default:
		return 1
	}
}
