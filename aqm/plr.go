package aqm

import (
	"cmp"
	"time"
)

// PLR has the settings of "plr", "debt" and "eds".
type PLR struct {
	// History is how many arrivals the classes' loss is measured over: M of
	// PLR(M). The default is AllPackets, which is PLR(∞); for "eds", 100,000.
	History int
}

func plrSettings(c *Config) error {
	const longest = 100_000_000
	c.PLR.History = cmp.Or(c.PLR.History, AllPackets)
	if c.PLR.History < AllPackets || c.PLR.History > longest {
		return invalid("plr.history", "out of range; use 1 to %d arrivals, or all", longest)
	}
	return nil
}

func sameHistory(a, b *Config) bool { return a.PLR.History == b.PLR.History }

// plr is the proportional loss rate dropper of Dovrolis and Ramanathan, as the
// debt-aware and EDS papers describe it. Each drop takes the newest packet of
// the class whose loss so far, over its α, is the least. That holds the ratio at
// one hop.
type plr struct {
	parts
	classes []plrClass

	// history is a ring of the latest arrivals; nil if all of them count.
	history []plrEvent
	latest  int
}

type plrClass struct {
	queued          band
	arrivals, drops float64 // marks count as drops
}

// A plrEvent is an arrival, and the drop that it caused. Each is a class plus
// one, so that zero means none.
type plrEvent struct{ arrival, drop uint8 }

func newPLR(p parts) discipline { return buildPLR(p) }

func buildPLR(p parts) *plr {
	d := &plr{parts: p, classes: make([]plrClass, len(p.Loss))}
	if p.PLR.History != AllPackets {
		d.history = make([]plrEvent, p.PLR.History)
	}
	return d
}

func (d *plr) enqueue(p *Packet, share float64) {
	before := d.buffer.bytes
	d.admit(p)
	switch {
	case d.buffer.overflows():
		for over := true; over; over = d.buffer.stillOverflows(before) {
			d.charge(d.leastLoss(), Overflow)
		}
	case share > 0 && d.random.Float64() < share:
		d.charge(d.leastLoss(), Early)
	}
}

func (d *plr) admit(p *Packet) {
	d.buffer.pushTo(&d.classes[p.Class].queued, p)
	d.classes[p.Class].arrivals++
	if d.history == nil {
		return
	}

	if d.latest++; d.latest == len(d.history) {
		d.latest = 0
	}
	oldest := &d.history[d.latest]
	if oldest.arrival != 0 {
		d.classes[oldest.arrival-1].arrivals--
	}
	if oldest.drop != 0 {
		d.classes[oldest.drop-1].drops--
	}
	*oldest = plrEvent{arrival: uint8(p.Class + 1)}
}

// normalisedLoss is D/(α·A), and zero for a class without arrivals.
func (d *plr) normalisedLoss(class int) float64 {
	c := &d.classes[class]
	if c.arrivals == 0 {
		return 0
	}
	return c.drops / (d.Loss[class] * c.arrivals)
}

func (d *plr) backlogged(class int) bool { return d.classes[class].queued.last != none }

// leastLoss returns the backlogged class that is furthest behind in its loss.
// A tie goes against the class that should lose more.
func (d *plr) leastLoss() int {
	chosen, least := -1, 0.0
	for class := range d.classes {
		if !d.backlogged(class) {
			continue
		}
		if loss := d.normalisedLoss(class); chosen < 0 || loss < least || loss == least && d.Loss[class] > d.Loss[chosen] {
			chosen, least = class, loss
		}
	}
	return chosen
}

// charge drops or marks the newest packet of a backlogged class. An arrival
// causes at most one charge.
func (d *plr) charge(class int, cause Cause) {
	d.classes[class].drops++
	if d.history != nil {
		d.history[d.latest].drop = uint8(class + 1)
	}
	s := d.classes[class].queued.last
	if cause == Overflow || !d.marker.mark(&d.buffer.packets[s]) {
		d.drop(*d.take(s), cause)
	}
}

func (d *plr) take(s slot) *Packet {
	return d.buffer.takeFrom(&d.classes[d.buffer.packets[s].Class].queued, s)
}

func (d *plr) dequeue(time.Duration) *Packet { return d.take(d.buffer.first) }
