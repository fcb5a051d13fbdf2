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
	scheduler waitingTimeScheduler
}

func newEDS(p parts) discipline { return &eds{plr: buildPLR(p)} }

func (d *eds) configure(now time.Duration) {
	d.plr.configure(now)
	d.scheduler.configure(d.Config)
}

func (d *eds) dequeue(now time.Duration) *Packet {
	return d.bands.take(d.scheduler.next(&d.bands, now))
}

// A waitingTimeScheduler serves the class whose oldest packet has waited longest for its delay.
type waitingTimeScheduler struct {
	urgency []float64 // by class: the paper's d
}

func (w *waitingTimeScheduler) configure(c *Config) {
	w.urgency = w.urgency[:0]
	for class := range c.Loss {
		if w.urgency = append(w.urgency, 1); len(c.Delay) > 0 {
			w.urgency[class] /= c.Delay[class]
		}
	}
}

func (w *waitingTimeScheduler) next(bands *classBands, now time.Duration) slot {
	next, highest := bands.buffer.first, 0.0
	for class, urgency := range w.urgency {
		if s := bands.of[class].first; s != none {
			if priority := float64(bands.waitOfHead(class, now)) * urgency; priority > highest {
				next, highest = s, priority
			}
		}
	}
	return next
}
