package aqm

import (
	"cmp"
	"time"
)

// DualPI2 has the settings of "dualpi2".
type DualPI2 struct {
	Target time.Duration // the wait to hold in the classic queue; by default 15 ms
	Step   time.Duration // the wait above which every L4S packet is marked; by default 1 ms
}

func dualPI2Settings(c *Config) error {
	d := &c.DualPI2
	d.Target, d.Step = cmp.Or(d.Target, 15*time.Millisecond), cmp.Or(d.Step, time.Millisecond)
	switch {
	case !c.ECN:
		return invalid("ecn", "dualpi2 tells its two queues apart by ECN; leave it out, or use another discipline")
	case d.Target < 100*time.Microsecond || d.Target > time.Second:
		return invalid("dualpi2.target", "out of range; use 100us to 1s")
	case d.Step < 10*time.Microsecond || d.Step > time.Second:
		return invalid("dualpi2.step", "out of range; use 10us to 1s")
	}
	return nil
}

// The constants of Linux's dualpi2, which suit round trips of up to 100 ms.
const (
	dualUpdate       = 16 * time.Millisecond
	dualAlpha        = 0.16 // per second of error
	dualBeta         = 3.2  // per second of growth
	dualCoupling     = 2    // k
	dualClassicShare = 0.1  // of the bytes sent while both queues have packets
)

// dualPI2 is the DualPI2 of "Dual-Queue Coupled Active Queue Management (AQM) for Low
// Latency, Low Loss, and Scalable Throughput (L4S)" (RFC 9332 appendix A).
//
// Packets with ECT(1) or CE join the L4S queue, which is served first, and the others
// join the classic queue. One controller sets a base probability p′. Classic packets are
// dropped with p′², and L4S packets are marked with k·p′. A classic flow's rate goes with
// 1/√p and a scalable flow's with 1/p, so both get about the same.
//
// As in Linux, the L4S queue's own marking is a step and not a ramp, and nothing is
// dropped from a buffer that is nearly empty.
type dualPI2 struct {
	parts
	dualController
	dualScheduler
}

// A dualController is the trigger of both queues.
type dualController struct {
	base       float64 // p′
	oldWait    time.Duration
	nextUpdate time.Duration
}

// A dualScheduler serves the L4S queue first, but keeps a share for the classic queue.
type dualScheduler struct {
	l4s, classic dualQueue
	credit       float64 // the bytes that the classic queue may send ahead of the L4S queue
}

type dualQueue struct {
	band
	spreader spreader
}

func newDualPI2(p parts) discipline { return &dualPI2{parts: p} }

func (d *dualScheduler) queueOf(p *Packet) *dualQueue {
	if p.ECN == ECT1 || p.ECN == CE {
		return &d.l4s
	}
	return &d.classic
}

// next returns the queue to serve, and the credit that each byte sent from it earns.
func (d *dualScheduler) next() (q *dualQueue, earned float64) {
	switch {
	case d.l4s.first == none:
		return &d.classic, 0
	case d.classic.first == none:
		return &d.l4s, 0
	case d.credit > 0:
		return &d.classic, dualClassicShare - 1
	default:
		return &d.l4s, dualClassicShare
	}
}

func (d *dualPI2) admit(p *Packet) { d.buffer.pushTo(&d.queueOf(p).band, p) }

func (d *dualPI2) enqueue(p *Packet, _ float64) {
	d.updateUntil(p.Arrival, d.buffer, d.DualPI2.Target)
	if d.buffer.fits(p) {
		d.admit(p)
	} else {
		d.drop(*p, Overflow)
	}
}

// updateUntil makes the updates that a timer would have made. The queues have not
// changed since the last call, so their waits at those times are known.
func (d *dualController) updateUntil(now time.Duration, b *buffer, target time.Duration) {
	const mostUpdates = 1000 // after a longer pause there is nothing left to remember
	if now-d.nextUpdate > mostUpdates*dualUpdate {
		d.base, d.oldWait, d.nextUpdate = 0, 0, now
	}
	for ; d.nextUpdate <= now; d.nextUpdate += dualUpdate {
		// The RFC takes the longer wait of the two queues, which is the oldest packet's.
		var wait time.Duration
		if oldest := b.first; oldest != none {
			wait = max(d.nextUpdate-b.packets[oldest].Arrival, 0)
		}
		d.base += dualAlpha*(wait-target).Seconds() + dualBeta*(wait-d.oldWait).Seconds()
		d.base, d.oldWait = min(max(d.base, 0), 1), wait
	}
}

// dequeue always finds a packet, because the last in the buffer survives.
func (d *dualPI2) dequeue(now time.Duration) *Packet {
	d.updateUntil(now, d.buffer, d.DualPI2.Target)
	for {
		q, earned := d.next()
		p := d.buffer.takeFrom(&q.band, q.first)
		if !d.survives(p, q, now) {
			d.drop(*p, Early)
			continue
		}
		d.credit += earned * float64(p.Size)
		return p
	}
}

// survives decides on a packet that has been taken from a queue, and may mark it.
func (d *dualPI2) survives(p *Packet, q *dualQueue, now time.Duration) bool {
	draw := func(chance float64) bool { return chance >= 1 || chance > 0 && q.spreader.draw(chance, d.random) }
	classic, coupled := d.base*d.base, dualCoupling*d.base

	// Once every L4S packet is marked, marks can do no more. Both queues then drop alike,
	// so that a flood gains nothing from ECN (appendix A.2).
	overloaded := coupled >= 1
	if overloaded && d.buffer.bytes > fullSize && draw(classic) {
		return false
	}
	switch {
	case q == &d.classic:
		return overloaded || d.buffer.bytes <= fullSize || !draw(classic) || d.marker.markOnce(p)
	case draw(coupled), now-p.Arrival > d.DualPI2.Step && q.first != none: // a lone packet is no queue
		p.ECN = CE
	}
	return true
}
