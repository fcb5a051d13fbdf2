package aqm

import (
	"cmp"
	"math/bits"
	"slices"
	"time"
)

// FQCoDel has the settings of "fq_codel".
type FQCoDel struct {
	CoDel       // for each flow's queue
	Flows   int // how many queues the flows are hashed into; by default 1024
	Quantum int // the bytes that a flow of the lowest weight sends in its turn; by default 1514
}

func fqCoDelSettings(c *Config) error {
	const mostFlows, leastQuantum, mostQuantum = 65536, 256, 1 << 20

	f := &c.FQCoDel
	f.Flows, f.Quantum = cmp.Or(f.Flows, 1024), cmp.Or(f.Quantum, fullSize)
	switch {
	case f.Flows < 1 || f.Flows > mostFlows:
		return invalid("fq_codel.flows", "out of range; use 1 to %d queues", mostFlows)
	case f.Quantum < leastQuantum || f.Quantum > mostQuantum:
		return invalid("fq_codel.quantum", "out of range; use %d to %d bytes", leastQuantum, mostQuantum)
	}
	return f.resolve("fq_codel", c.nominalRate())
}

func deriveFQCoDel(c, given *Config) { c.FQCoDel.CoDel = given.FQCoDel.at(c.Rate) }

// fqCoDel is "The Flow Queue CoDel Packet Scheduler and Active Queue Management
// Algorithm" (RFC 8290). Flows take turns by deficit round robin, each under its own
// CoDel, and a flow that has just become active goes first.
//
// The RFC has no weights. Here a packet costs its flow its size over its class's weight,
// so a flow whose packets are of several classes still has one queue and stays in order.
type fqCoDel struct {
	codelDropper
	scheduler   roundRobin
	costPerByte []float64 // by class; 1 for the lowest weight

	flows     sparse[flowQueue]
	flowCount int
	salt      uint64
}

func newFQCoDel(p parts) discipline {
	return &fqCoDel{
		codelDropper: codelDropper{parts: p, settings: &p.FQCoDel.CoDel},
		costPerByte:  make([]float64, len(p.Loss)),
		flows:        newSparse[flowQueue](p.FQCoDel.Flows),
		flowCount:    p.FQCoDel.Flows,
		salt:         p.random.Uint64(),
	}
}

func (d *fqCoDel) fitsConfig() bool { return d.flowCount == d.FQCoDel.Flows }

func (d *fqCoDel) reserve() { d.flows.reserve() }

func (d *fqCoDel) configure(time.Duration) {
	d.scheduler.quantum = float64(d.FQCoDel.Quantum)
	for class := range d.costPerByte {
		if d.costPerByte[class] = 1; len(d.Weight) > 0 {
			d.costPerByte[class] = slices.Min(d.Weight) / d.Weight[class]
		}
	}
}

// queueOf hashes with a salt, so that a sender cannot choose whose queue it shares.
func (d *fqCoDel) queueOf(p *Packet) *flowQueue {
	const golden = 0x9E3779B97F4A7C15 // 2^64 over the golden ratio
	hash := (uint64(p.Flow) ^ d.salt) * golden
	index, _ := bits.Mul64((hash^hash>>32)*golden, uint64(d.flowCount))
	return d.flows.at(uint(index))
}

func (d *fqCoDel) admit(p *Packet) {
	f := d.queueOf(p)
	d.buffer.pushTo(&f.band, p)
	d.scheduler.activate(f)
}

func (d *fqCoDel) enqueue(p *Packet, _ float64) {
	d.admit(p)
	for d.buffer.overflows() {
		d.dropFromLongest()
	}
}

// dropFromLongest drops the older half of the longest queue, within a bound. One search
// then serves many arrivals (section 4.1).
func (d *fqCoDel) dropFromLongest() {
	const mostDrops = 64

	longest := d.scheduler.longest(d.buffer, d.costPerByte)
	half := longest.bytes / 2
	for range mostDrops {
		if d.drop(*d.takeHead(longest), Overflow); longest.bytes <= half {
			break
		}
	}
}

func (d *fqCoDel) takeHead(f *flowQueue) *Packet { return d.buffer.takeFrom(&f.band, f.first) }

// dequeue always finds a packet, because the last in the buffer survives.
func (d *fqCoDel) dequeue(now time.Duration) *Packet {
	for {
		f := d.scheduler.next()
		if p := d.takeHead(f); d.survives(p, &f.codel, now) {
			f.deficit -= float64(p.Size) * d.costPerByte[p.Class]
			return p
		}
	}
}
