package aqm

import (
	"cmp"
	"slices"
	"time"
)

// PEPD has the settings of "pepd", and of its special cases: "epd" has only the
// High threshold, and "ppd" has neither.
type PEPD struct {
	// A new message is refused when the queue has this many packets. The class
	// with the least loss has High, the one with the most has Low, and any
	// others are spaced evenly between. The defaults are the paper's: two
	// thirds of the limit, and three quarters of that.
	Low, High int
}

func (c *Config) fillPEPD() {
	t := &c.PEPD
	t.High = cmp.Or(t.High, max(c.fullPackets()*2/3, min(t.Low, c.Limit), 1))
	t.Low = cmp.Or(t.Low, max(t.High*3/4, 1))
	switch c.Discipline {
	case "epd":
		t.Low = t.High
	case "ppd":
		t.Low, t.High = c.Limit, c.Limit
	}
}

func derivePEPD(c, given *Config) {
	c.PEPD = PEPD{Low: given.PEPD.Low, High: min(given.PEPD.High, c.Limit)}
	c.fillPEPD()
	c.PEPD.Low = min(c.PEPD.Low, c.PEPD.High)
}

func pepdSettings(c *Config) error {
	c.fillPEPD()
	t := &c.PEPD
	switch {
	case t.Low < 1 || t.Low > min(t.High, c.Limit) && c.Discipline == "pepd":
		return invalid("pepd.low", "must be from 1 to the high threshold of %d packets; change one of them", min(t.High, c.Limit))
	case t.High > c.Limit:
		return invalid("pepd.high", "must be within the limit of %d packets; change it, or raise the limit", c.Limit)
	}
	return nil
}

const (
	maxOpenMessages = 8192

	// messageLifetime is the longest gap between the packets of one message.
	messageLifetime = time.Second
)

// pepd is "PEPD: A Priority Based Packet Discard Scheme to Provide Service
// Differentiation in Internet" (Su and Atiquzzaman). A message is useless unless
// whole, so it refuses whole messages while there is still room to finish those
// under way.
//
// The paper's prose and its model disagree in two places, and this follows the
// model. A message is refused at its threshold, not only above it. And after an
// overflow the rest of the damaged message is discarded.
type pepd struct {
	parts
	losses     []float64   // of the classes, each once, in rising order
	thresholds []int       // by class
	markBand   int         // how far past its threshold a class is marked instead
	discarding table[bool] // of open messages
}

func newPEPD(p parts) discipline {
	return &pepd{parts: p, thresholds: make([]int, len(p.Loss)), discarding: newGrowingTable[bool](maxOpenMessages, messageLifetime)}
}

func (d *pepd) configure(time.Duration) {
	d.losses = append(d.losses[:0], d.Loss...)
	slices.Sort(d.losses)
	d.losses = slices.Compact(d.losses)
	steps, spread := len(d.losses)-1, d.PEPD.High-d.PEPD.Low

	// The band ends short of the next threshold, so the priorities hold with ECN too.
	d.markBand = max(d.fullPackets()-d.PEPD.High, 0) / 2
	if spread > 0 && steps > 0 {
		d.markBand = min(d.markBand, spread/steps/2)
	}
	for class, loss := range d.Loss {
		d.thresholds[class] = d.PEPD.High - spread*slices.Index(d.losses, loss)/max(steps, 1)
	}
}

func (d *pepd) reserve() { d.discarding.reserve() }

func (d *pepd) enqueue(p *Packet, _ float64) {
	if p.Message == 0 {
		d.offer(p, true)
		return
	}

	message, open := d.discarding.find(p.Message, p.Arrival)
	message.used = p.Arrival
	if message.value {
		d.drop(*p, Early)
	} else {
		message.value = !d.offer(p, !open)
	}
	if p.EndsMessage {
		message.key = 0
	}
}

// offer queues or drops a packet whose message is whole so far, and reports
// whether it was queued.
func (d *pepd) offer(p *Packet, head bool) bool {
	// As in the model, the packet on the link counts.
	length := d.buffer.length
	if d.link.free > p.Arrival {
		length++
	}
	d.marker.overloaded = length >= d.thresholds[p.Class]+d.markBand

	switch {
	case length >= d.Limit || !d.buffer.fits(p):
		d.drop(*p, Overflow)
	case head && length >= d.thresholds[p.Class] && !d.marker.mark(p):
		d.drop(*p, Early)
	default:
		d.buffer.push(p)
		return true
	}
	return false
}
