package aqm

import (
	"cmp"
	"time"
)

func edsSettings(c *Config) error {
	// The ratio needs some 500 drops in the history, so this serves down to
	// 0.5% of loss.
	c.PLR.History = cmp.Or(c.PLR.History, 100_000)
	return plrSettings(c)
}

// eds is "Implementation of proportional loss rate differentiation in EDS using
// Proportional Loss Rate and RED" (Gaidioz and Primet). It drops as PLR does, and
// serves by waiting-time priority, so a class can trade loss for delay.
//
// The paper's coefficients multiply the wait and the loss, so they are the
// inverses of the proportions that the classes state.
type eds struct {
	*plr
	urgency []float64 // by class: the paper's d
}

func newEDS(p parts) discipline {
	return &eds{plr: buildPLR(p), urgency: make([]float64, len(p.Loss))}
}

func (d *eds) configure(time.Duration) {
	for class := range d.urgency {
		if d.urgency[class] = 1; len(d.Delay) > 0 {
			d.urgency[class] /= d.Delay[class]
		}
	}
}

// dequeue serves the class whose oldest packet has waited longest for its delay.
func (d *eds) dequeue(now time.Duration) *Packet {
	next, highest := d.buffer.first, 0.0
	for class := range d.classes {
		if s := d.classes[class].queued.first; s != none {
			if priority := float64(now-d.buffer.packets[s].Arrival) * d.urgency[class]; priority > highest {
				next, highest = s, priority
			}
		}
	}
	return d.take(next)
}
