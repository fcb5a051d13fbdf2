package aqm

import (
	"math"
	"time"
)

const (
	// pushOutWindow is how many of the newest packets may be pushed out of a
	// full buffer. It bounds the cost of an overflow.
	pushOutWindow = 128

	// meanWeight is the weight of an arrival in the moving mean of α·w.
	meanWeight = 0.002

	// maxChance caps the probability of a drop. Past it the target cannot be met, as the
	// class has no more to lose. The queue then grows until the other classes make up for it.
	maxChance = 1 - 1.0/MaxCount
)

// An exposureDropper chooses the victims of "epld-path", in which each packet keeps its own
// count. A packet's exposure is α·w. The dropper does not care how packets are stored or served.
//
// EPLD hands a dropped packet's count to the next one of its class. If
// that is cross traffic it leaves the path and takes the count along, and the
// ratio is lost. Here a count w is 1 over the packet's chance of having
// survived so far. A hop drops it with probability
//
//	p = k·α·w,
//
// and a survivor's count becomes w/(1−p). The packet got here with probability
// 1/w, so the hop takes k·α of what its source sent, and a path takes α·Σk:
// proportional for every flow, whatever shares its links.
//
// A link carries counts only up to a bound, which is 16 in DSCP bits. What a
// survivor cannot stand for goes to the next packets of its own flow.
//
// The segments of a super-packet all meet the same k. Each is still drawn for by
// itself, but the survivors have one count, and so can share one carrier.
type exposureDropper struct {
	parts
	groups    [][flowGroups]flowGroup // by class
	lossSum   float64                 // of the classes' α, under which the mean was learnt
	hadExcess bool                    // until a count has been too large for the link, no group has any

	// k is the trigger's share over mean, the moving mean of α·w. A new
	// arrival's weight in it starts at 1 and falls to meanWeight.
	mean, weight float64

	k     float64
	kTime time.Duration // of the arrival that it was set for
}

// A flowGroup is the state of those flows of a class that hash alike.
type flowGroup struct {
	spreader spreader
	excess   accumulator
}

func newExposureDropper(p parts) exposureDropper {
	return exposureDropper{parts: p, groups: make([][flowGroups]flowGroup, len(p.Loss)), mean: p.Loss[0], weight: 1}
}

// configure keeps the mean in the scale of the classes' α, since 10:20 is the ratio 1:2.
func (e *exposureDropper) configure(time.Duration) {
	var sum float64
	for _, loss := range e.Loss {
		sum += loss
	}
	if e.lossSum != 0 {
		e.mean *= sum / e.lossSum
	}
	e.lossSum = sum
}

func (e *exposureDropper) groupOf(p *Packet) *flowGroup { return &e.groups[p.Class][p.Flow%flowGroups] }

// startsArrival is false for the later segments of a super-packet.
func (e *exposureDropper) startsArrival(p *Packet) bool {
	return p.Segment == 0 || p.Arrival != e.kTime
}

func (e *exposureDropper) setK(p *Packet, share float64) {
	if e.k, e.kTime = 0, p.Arrival; share > 0 {
		e.k = share / e.mean
	}
}

func (e *exposureDropper) addToMean(exposure float64) {
	e.mean += e.weight * (exposure - e.mean)
	if e.weight > meanWeight {
		e.weight = max(e.weight/(1+e.weight), meanWeight)
	}
}

// survives drops or marks an arrival with the given probability, and raises the count of
// one that it does not drop.
func (e *exposureDropper) survives(p *Packet, s *spreader, chance float64) bool {
	chosen := s.draw(chance, e.random)
	count := p.Count
	if !e.marker.covers(p) { // a packet that would be marked is sure to survive
		count = e.countOfSurvivor(p, chance)
	}
	if chosen && !e.marker.mark(p) {
		e.drop(*p, Early)
		return false
	}
	p.Count = count
	return true
}

// countOfSurvivor returns w/(1−p), as far as the link can carry it. The mean of
// the rest is set aside whether or not this packet survives: the survivors of a
// high p are too rare to be relied on.
func (e *exposureDropper) countOfSurvivor(p *Packet, chance float64) float64 {
	count := p.Count / (1 - chance)
	if count <= e.MaxCount {
		return count
	}
	e.passOn(p, (count-e.MaxCount)*(1-chance))
	return e.MaxCount
}

// passOn leaves some of a packet's count to the next packets of its flow.
func (e *exposureDropper) passOn(p *Packet, count float64) {
	excess := &e.groupOf(p).excess
	e.hadExcess = true
	excess.arrive(max(p.Arrival, excess.lastArrival))
	excess.add(count)
}

// chooseVictim picks a packet to push out of a full buffer, without being blind to
// class. In effect it raises k for the newest packets until one of them is dropped.
// The newest slot and the links are those of the whole buffer, or of a band.
//
// Each packet draws the k that would drop it, evenly from 0 to 1/(α·w), so that any
// given k drops it with probability k·α·w, as on arrival. The others have survived the
// victim's k, and their counts rise to match.
//
// No packet's chance of survival over its path is taken below the one given for its
// class. So there may be no victim, unless those are all zero. If a packet would have been
// the victim but for this, it is returned as spared.
func (e *exposureDropper) chooseVictim(newest slot, links []link, leastSurvival []float64) (victim, spared slot) {
	b := e.buffer

	k, lowest := math.Inf(1), math.Inf(1)
	for s, n := newest, 0; s != none && n < pushOutWindow; s, n = links[s].before, n+1 {
		p := &b.packets[s]
		draw := e.random.Float64()
		dropsAt := draw / (e.Loss[p.Class] * p.Count)
		if dropsAt < lowest {
			spared, lowest = s, dropsAt
		}
		if dropsAt < k && draw < 1-p.Count*leastSurvival[p.Class] {
			victim, k = s, dropsAt
		}
	}
	for s, n := newest, 0; s != none && n < pushOutWindow; s, n = links[s].before, n+1 {
		if p := &b.packets[s]; s != victim {
			p.Count /= max(1-k*e.Loss[p.Class]*p.Count, p.Count/MaxCount, min(p.Count*leastSurvival[p.Class], 1))
		}
	}
	if spared == victim {
		spared = none
	}
	return victim, spared
}

// withExcess gives a departing packet what its flow has left over, and keeps what the
// link cannot carry.
func (e *exposureDropper) withExcess(p *Packet) *Packet {
	if excess := &e.groupOf(p).excess; excess.count > 0 || p.Count > e.MaxCount {
		e.hadExcess = true
		excess.arrive(max(p.Arrival, excess.lastArrival))
		excess.add(p.Count)
		p.Count = excess.take(e.MaxCount)
	}
	return p
}
