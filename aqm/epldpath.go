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
)

// epldPath is "epld-path", in which each packet keeps its own count.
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
type epldPath struct {
	parts
	groups    [][flowGroups]flowGroup // by class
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

func newEPLDPath(p parts) discipline {
	return &epldPath{
		parts:  p,
		groups: make([][flowGroups]flowGroup, len(p.Loss)),
		mean:   p.Loss[0],
		weight: 1,
	}
}

func (e *epldPath) groupOf(p *Packet) *flowGroup { return &e.groups[p.Class][p.Flow%flowGroups] }

func (e *epldPath) enqueue(p *Packet, share float64) {
	exposure := e.Loss[p.Class] * p.Count
	if p.Segment == 0 || p.Arrival != e.kTime {
		if e.k, e.kTime = 0, p.Arrival; share > 0 {
			e.k = share / e.mean // before this packet is in the mean, which would favour the heavy
		}
		e.mean += e.weight * (exposure - e.mean)
		if e.weight > meanWeight {
			e.weight = max(e.weight/(1+e.weight), meanWeight)
		}
	}

	if e.k > 0 {
		// Past this cap the target cannot be met: the class has no more to
		// lose. The queue then grows until the other classes make up for it.
		chance := min(e.k*exposure, 1-1.0/MaxCount)
		chosen := e.groupOf(p).spreader.draw(chance, e.random)
		count := p.Count
		if !e.marker.covers(p) { // or its survival is not in doubt
			count = e.countOfSurvivor(p, chance)
		}
		if chosen && !e.marker.mark(p) {
			e.drop(*p, Early)
			return
		}
		p.Count = count
	}

	e.buffer.push(p)
	if e.buffer.overflows() {
		e.pushOut()
	}
}

// countOfSurvivor returns w/(1−p), as far as the link can carry it. The mean of
// the rest is set aside whether or not this packet survives: the survivors of a
// high p are too rare to be relied on.
func (e *epldPath) countOfSurvivor(p *Packet, chance float64) float64 {
	count := p.Count / (1 - chance)
	if count <= e.MaxCount {
		return count
	}
	excess := &e.groupOf(p).excess
	e.hadExcess = true
	excess.arrive(p.Arrival)
	excess.add((count - e.MaxCount) * (1 - chance))
	return e.MaxCount
}

// pushOut makes room without being blind to class. In effect it raises k for
// the newest packets until the first of them falls.
//
// A packet falls at a k drawn evenly from 0 to 1/(α·w), so that any given k
// fells it with probability k·α·w, as on arrival. The others have survived the
// k that felled the victim, and their counts rise to match.
func (e *epldPath) pushOut() {
	b := e.buffer

	victim, k := none, math.Inf(1)
	for s, n := b.last, 0; s != none && n < pushOutWindow; s, n = b.links[s].before, n+1 {
		p := &b.packets[s]
		if fallsAt := e.random.Float64() / (e.Loss[p.Class] * p.Count); fallsAt < k {
			victim, k = s, fallsAt
		}
	}
	for s, n := b.last, 0; s != none && n < pushOutWindow; s, n = b.links[s].before, n+1 {
		if p := &b.packets[s]; s != victim {
			p.Count /= max(1-k*e.Loss[p.Class]*p.Count, p.Count/MaxCount)
		}
	}
	e.drop(*b.take(victim), Overflow)
}

func (e *epldPath) dequeue(now time.Duration) *Packet {
	p := e.parts.dequeue(now)
	if !e.hadExcess && p.Count <= e.MaxCount {
		return p
	}
	if excess := &e.groupOf(p).excess; excess.count > 0 || p.Count > e.MaxCount {
		e.hadExcess = true
		excess.arrive(max(p.Arrival, excess.lastArrival))
		excess.add(p.Count)
		p.Count = excess.take(e.MaxCount)
	}
	return p
}
