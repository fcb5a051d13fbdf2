package aqm

import "time"

// epldPath is "epld-path" without guarantees. It drops by exposure, and serves in order of arrival.
type epldPath struct {
	exposureDropper
	noBounds []float64 // a zero for each class
}

func newEPLDPath(p parts) discipline {
	return withGuarantees(&epldPath{exposureDropper: newExposureDropper(p), noBounds: make([]float64, len(p.Loss))})
}

// withGuarantees returns "epld-path" in the form that its config needs, with its state and
// its packets. It returns any other discipline as it is.
func withGuarantees(d discipline) discipline {
	if g, ok := d.(*guaranteedPath); ok && !g.hasGuarantees() {
		return &epldPath{exposureDropper: g.exposureDropper, noBounds: make([]float64, len(g.Loss))}
	}
	if e, ok := d.(*epldPath); ok && e.hasGuarantees() {
		return newGuaranteedPath(e.exposureDropper)
	}
	return d
}

func (e *epldPath) enqueue(p *Packet, share float64) {
	exposure := e.Loss[p.Class] * p.Count
	if e.startsArrival(p) {
		e.setK(p, share) // before this packet is in the mean, which would favour the heavy
		e.addToMean(exposure)
	}
	if e.k > 0 && !e.survives(p, &e.groupOf(p).spreader, min(e.k*exposure, maxChance)) {
		return
	}

	b := e.buffer
	before := b.bytes
	b.push(p)
	for over := b.overflows(); over; over = b.stillOverflows(before) {
		victim, _ := e.chooseVictim(b.last, b.links, e.noBounds)
		e.drop(*b.take(victim), Overflow)
	}
}

func (e *epldPath) dequeue(time.Duration) *Packet {
	p := e.buffer.take(e.buffer.first)
	if !e.hadExcess && p.Count <= e.MaxCount {
		return p
	}
	return e.withExcess(p)
}
