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

// plr is the proportional loss rate dropper of Dovrolis and Ramanathan, as the
// debt-aware and EDS papers describe it. Each drop takes the newest packet of
// the class whose loss so far, over its α, is the least. That holds the ratio at
// one hop.
type plr struct {
	parts
	bands   classBands
	history lossHistory
}

func newPLR(p parts) discipline { return buildPLR(p) }

func buildPLR(p parts) *plr {
	return &plr{parts: p, bands: newClassBands(p.buffer, len(p.Loss)), history: lossHistory{classes: make([]classLoss, len(p.Loss))}}
}

func (d *plr) configure(time.Duration) { d.history.setSpan(d.PLR.History) }

func (d *plr) reserve() { d.history.reserve() }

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
	d.bands.push(p)
	d.history.arrive(p.Class)
}

// normalisedLoss is D/(α·A), and zero for a class without arrivals.
func (d *plr) normalisedLoss(class int) float64 {
	c := &d.history.classes[class]
	if c.arrivals == 0 {
		return 0
	}
	return c.drops / (d.Loss[class] * c.arrivals)
}

func (d *plr) backlogged(class int) bool { return d.bands.of[class].length > 0 }

// leastLoss returns the backlogged class that is furthest behind in its loss.
// A tie goes against the class that should lose more.
func (d *plr) leastLoss() int {
	chosen, least := -1, 0.0
	for class := range d.Loss {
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
	d.history.drop(class)
	s := d.bands.of[class].last
	if cause == Overflow || !d.marker.mark(&d.buffer.packets[s]) {
		d.drop(*d.bands.take(s), cause)
	}
}

func (d *plr) dequeue(time.Duration) *Packet { return d.bands.take(d.buffer.first) }
