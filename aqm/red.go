package aqm

import (
	"cmp"
	"math"
	"time"
)

// RED is the curve of the "red" trigger, over the average queue length. The
// defaults are the EPLD paper's, scaled to the limit.
type RED struct {
	Min         float64 // packets, where drops begin; by default a sixteenth of Max
	Max         float64 // packets, where they reach Probability; by default 80% of the limit
	Probability float64 // by default 0.29
	Weight      float64 // of each arrival in the average; by default 0.002
}

func (r *RED) fill(fullPackets int) {
	r.Max = cmp.Or(r.Max, float64(fullPackets)*4/5)
	r.Min = cmp.Or(r.Min, r.Max/16)
	r.Probability = cmp.Or(r.Probability, 0.29)
	r.Weight = cmp.Or(r.Weight, 0.002)
}

// fit fills in the defaults, and lowers the thresholds that are over the limit.
func (r *RED) fit(limit, fullPackets int) {
	r.Max = min(r.Max, float64(limit))
	r.fill(fullPackets)
	r.Min = min(r.Min, r.Max)
}

func (r *RED) resolve(limit, fullPackets int) error {
	r.fill(fullPackets)
	switch {
	case !(r.Max > 0 && r.Max <= float64(limit)):
		return invalid("red.max", "must be above 0 and within the limit of %d packets; change it, or raise the limit", limit)
	case !(r.Min > 0 && r.Min <= r.Max):
		return invalid("red.min", "must be above 0 and within the max of %v packets; change it, or raise the max", r.Max)
	case !(r.Probability > 0 && r.Probability <= 1):
		return invalid("red.probability", "out of range; use a fraction above 0 and up to 1, such as 0.29")
	case !(r.Weight > 0 && r.Weight <= 1):
		return invalid("red.weight", "out of range; use a fraction above 0 and up to 1, such as 0.002")
	}
	return nil
}

// redAverage is the "red" trigger: the share of arrivals to drop, as a
// function of the average queue length ("Random Early Detection Gateways for
// Congestion Avoidance", Floyd and Jacobson).
//
// The share is the curve's own value. RED in Linux also raises it with the
// count of packets since the last drop, which about doubles it.
type redAverage struct {
	_ cacheLine
	redParameters
	average float64
}

type redParameters struct {
	RED

	// Above Max, classic RED drops everything. The gentle curve goes on
	// rising, and reaches 1 at twice Max.
	gentle bool

	decayPerNano float64 // of the average's logarithm, while the link is idle
}

func (r *redAverage) configure(c *Config) {
	kind, _ := findDiscipline(c.Discipline)
	packetsPerNano := c.nominalRate().Bytes(time.Nanosecond) / typicalSize
	r.redParameters = redParameters{RED: c.RED, gentle: kind.gentle, decayPerNano: c.RED.Weight * packetsPerNano}
}

func (r *redAverage) arrive(b *buffer, _, idle time.Duration) (float64, bool) {
	const negligible = 1e-6
	switch {
	case r.average < negligible:
		r.average = 0 // spares an uncongested link the exponential
	case idle > 0:
		// As if typical packets had kept finding the queue empty.
		r.average *= math.Exp(-r.decayPerNano * float64(idle))
	}
	r.average += r.Weight * (float64(b.length) - r.average)
	return r.share(), r.average >= r.Max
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
