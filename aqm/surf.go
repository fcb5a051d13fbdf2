package aqm

import (
	"math"
	"time"
)

// The paper leaves SURF's constants open. These are shares of the buffer.
const (
	surfLowQueue  = 0.1 // q_lth: below it, every packet is admitted
	surfHighQueue = 0.5 // q_uth
	surfTrigger   = 0.1 // K_q: a drift of the virtual queue that calls for an update at once
	surfFloor     = surfTrigger / 4
	surfEpoch     = 0.5 // the time to send this much is the longest between updates
	surfMemory    = 0.25
)

// surf is the core router of "A Core-Stateless Utility Based Rate Allocation
// Framework" (Venkitaraman, Mysore and Needham). It keeps no flow state. It drops
// packets whose labels are at or below a threshold, which it moves so that those
// above just fill the link.
//
// The paper's update always follows the sign of the drift, so nothing brings the
// queue back into its band; and it divides by the drift, so one idle epoch makes
// the threshold NaN for good. This one takes its direction from the queue, and
// moves by a bounded part of the way to a target.
type surf struct {
	parts
	size         float64 // of the buffer, in packets
	nanosPerByte float64

	threshold     float64
	average       float64 // queue length
	meanBytes     float64 // of a packet
	lastDeparture time.Duration

	// Since the last update.
	epochEnd     time.Duration
	drift        float64 // q_dif: the change of a queue that could neither overflow nor empty
	above, below labelSummary
}

type labelSummary struct {
	count, sum, least, most float64
}

func (s *labelSummary) add(label float64) {
	if s.count == 0 || label < s.least {
		s.least = label
	}
	if s.count == 0 || label > s.most {
		s.most = label
	}
	s.count++
	s.sum += label
}

func (s *labelSummary) mean() float64 { return s.sum / s.count }

func newSURF(p parts) discipline {
	return &surf{parts: p, threshold: math.Inf(-1), meanBytes: typicalSize}
}

func (s *surf) configure(now time.Duration) {
	if s.epochEnd > now && s.nanosPerByte != 0 {
		s.epochEnd = now + time.Duration(float64(s.epochEnd-now)*(s.link.nanosPerByte/s.nanosPerByte))
	}
	s.size, s.nanosPerByte = float64(s.fullPackets()), s.link.nanosPerByte
}

func (s *surf) enqueue(p *Packet, _ float64) {
	weight := min(1/(surfMemory*s.size), 1)
	s.forgetIfIdle(p.Arrival)
	s.average += weight * (float64(s.buffer.length) - s.average)
	s.meanBytes += weight * (float64(p.Size) - s.meanBytes)
	s.marker.overloaded = s.average > surfHighQueue*s.size

	label := float64(p.Label)
	if !(math.Abs(label) <= MaxLabel) {
		label = -MaxLabel
	}
	wanted := label > s.threshold
	switch {
	case wanted:
		s.above.add(label)
		s.drift++
	case s.average <= surfLowQueue*s.size:
		// The link has room that the threshold would have left unused.
		wanted = true
		s.drift--
		fallthrough
	default:
		s.below.add(label)
	}

	switch {
	case !wanted && !s.marker.mark(p):
		s.drop(*p, Early)
	case !s.buffer.fits(p):
		s.drop(*p, Overflow)
	default:
		s.buffer.push(p)
	}
	s.review(p.Arrival)
}

// forgetIfIdle starts afresh once the link has been idle for as long as a full buffer
// takes to send. The average and the threshold move only when packets come.
func (s *surf) forgetIfIdle(now time.Duration) {
	if s.buffer.length == 0 && float64(now-s.lastDeparture) > s.size*s.meanBytes*s.nanosPerByte {
		s.threshold, s.average, s.drift = math.Inf(-1), 0, 0
	}
}

func (s *surf) dequeue(now time.Duration) *Packet {
	s.lastDeparture = now
	s.drift--
	s.review(now)
	return s.parts.dequeue(now)
}

// review updates the threshold if the queue is moving fast or the epoch is over.
func (s *surf) review(now time.Duration) {
	trigger, floor := surfTrigger*s.size, surfFloor*s.size
	if math.Abs(s.drift) <= trigger && now < s.epochEnd {
		return
	}

	switch {
	case s.drift > trigger, s.average > surfHighQueue*s.size && s.drift >= -floor:
		s.raise(max(s.drift, floor) / max(s.size-s.average, 1))
	case s.drift < -trigger, s.average < surfLowQueue*s.size && s.drift <= floor:
		s.lower(max(-s.drift, floor) / max(s.average, s.size/2))
	}
	s.drift, s.above, s.below = 0, labelSummary{}, labelSummary{}
	s.epochEnd = now + time.Duration(surfEpoch*s.size*s.meanBytes*s.nanosPerByte)
}

// raise moves the threshold part of the way to the upper labels.
func (s *surf) raise(part float64) {
	if s.above.count == 0 {
		return
	}
	if s.below.count == 0 {
		s.threshold = s.above.least // anything lower has no effect
	}
	target := (s.above.mean() + s.above.most) / 2
	s.threshold += (target - s.threshold) * min(part, 1)
}

// lower moves the threshold part of the way to the labels under it.
func (s *surf) lower(part float64) {
	if s.below.count > 0 {
		s.threshold -= (s.threshold - s.below.mean()) * min(part, 1)
	}
}
