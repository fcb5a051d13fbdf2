package aqm

import (
	"cmp"
	"time"
)

// EPLD has the settings of "epld".
type EPLD struct {
	// Last is the paper's l: the victim is one of the last so many packets of
	// its class. The default is 4. AllPackets is the paper's ideal scheme.
	Last int
}

func epldSettings(c *Config) error {
	if c.EPLD.Last = cmp.Or(c.EPLD.Last, 4); c.EPLD.Last < AllPackets {
		return invalid("epld.last", "out of range; use 1 or more packets, or all")
	}
	return nil
}

// epld is "End-to-end Proportional Loss Differentiation" (Kumar, Kaur and Vin),
// sections 3.3 and 4.
//
// Each queued packet has a vector VC with one count for each class: its own,
// and those of packets dropped just ahead of it. A class's virtual length VL is
// the room it would take up had no router dropped any of it, and drops are
// shared out in proportion to α·VL.
//
// Figure 3 of the paper leaks: counts that pass through Backlog enter VL twice
// and leave it once, so the class that lost most keeps losing. This code keeps
// the definition of section 3.3 instead,
//
//	VL[i] = Backlog[i] + the sum of VC[i] over the queue,
//
// and so needs no Deficit.
type epld struct {
	parts
	bands   classBands
	classes []epldClass
	counts  []float64 // VC of every slot
	backlog []float64 // VC of packets dropped from the very end of the queue
}

type epldClass struct {
	virtualLength float64
	accumulate    accumulator
	dropsOwed     float64 // its share of the drops so far, less those it took
}

func newEPLD(p parts) discipline {
	return &epld{parts: p, bands: newClassBands(p.buffer, len(p.Loss)), classes: make([]epldClass, len(p.Loss)), backlog: make([]float64, len(p.Loss))}
}

func (e *epld) reserve() { e.counts = withCapacity(e.counts, cap(e.buffer.packets)*len(e.classes)) }

// vc returns the vector of virtual counts of the packet in a slot.
func (e *epld) vc(s slot) []float64 {
	n := len(e.classes)
	return e.counts[int(s)*n:][:n]
}

func (e *epld) admit(p *Packet) {
	class := &e.classes[p.Class]
	if e.buffer.length == 0 {
		e.retire(e.backlog) // nothing is ahead of these counts any more
	}
	class.accumulate.arrive(p.Arrival)

	s := e.bands.push(p)
	if n := len(e.buffer.packets) * len(e.classes); n > len(e.counts) {
		e.counts = withCapacity(e.counts, n)[:n]
	}
	copy(e.vc(s), e.backlog)
	clear(e.backlog)
	e.vc(s)[p.Class] += p.Count
	class.virtualLength += p.Count
}

func (e *epld) enqueue(p *Packet, share float64) {
	before := e.buffer.bytes
	e.admit(p)
	switch {
	case e.buffer.overflows():
		for over := true; over; over = e.buffer.stillOverflows(before) {
			e.discard(e.choosePacket(e.chooseClass()), Overflow)
		}
	case share > 0 && e.random.Float64() < share:
		if victim := e.choosePacket(e.chooseClass()); !e.marker.mark(&e.buffer.packets[victim]) {
			e.discard(victim, Early)
		}
	}
}

// chooseClass picks among the classes that have a packet queued, in proportion
// to α·VL.
//
// The paper draws lots. Keeping an account of what each class owes gives the
// same proportions, and gives them over seconds rather than minutes.
func (e *epld) chooseClass() int {
	var total float64
	for i := range e.classes {
		total += e.weight(i)
	}
	chosen := -1
	for i := range e.classes {
		class := &e.classes[i]
		if e.bands.of[i].length == 0 {
			continue
		}
		class.dropsOwed += e.weight(i) / total
		if chosen < 0 || class.dropsOwed > e.classes[chosen].dropsOwed {
			chosen = i
		}
	}
	e.classes[chosen].dropsOwed--
	return chosen
}

func (e *epld) weight(class int) float64 {
	if e.bands.of[class].length == 0 {
		return 0
	}
	return e.Loss[class] * e.classes[class].virtualLength
}

// choosePacket picks among the last l packets of a class, in proportion to
// their counts.
func (e *epld) choosePacket(class int) slot {
	queued := &e.bands.of[class]

	var total float64
	oldest := queued.last
	for s, n := queued.last, 0; s != none && n != e.EPLD.Last; s, n = e.buffer.bandLinks[s].before, n+1 {
		total += e.vc(s)[class]
		oldest = s
	}

	lot := total * e.random.Float64()
	s := queued.last
	for ; s != oldest; s = e.buffer.bandLinks[s].before {
		if lot -= e.vc(s)[class]; lot < 0 {
			break
		}
	}
	return s
}

// discard drops a packet and leaves its counts to the one behind it. VL does
// not change until they reach the head of the queue.
func (e *epld) discard(s slot, cause Cause) {
	heir := e.backlog
	if next := e.buffer.links[s].after; next != none {
		heir = e.vc(next)
	}
	for i, count := range e.vc(s) {
		heir[i] += count
	}
	e.drop(*e.bands.take(s), cause)
}

func (e *epld) dequeue(time.Duration) *Packet {
	s := e.buffer.first
	e.retire(e.vc(s))
	p := e.bands.take(s)
	p.Count = e.classes[p.Class].accumulate.take(e.MaxCount)
	return p
}

// retire moves counts that have reached the head of the queue to Accumulate.
func (e *epld) retire(counts []float64) {
	for i, count := range counts {
		e.classes[i].virtualLength -= count
		e.classes[i].accumulate.add(count)
		counts[i] = 0
	}
}
