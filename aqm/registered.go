package aqm

import (
	"reflect"
	"time"
)

// A Discipline is one of a program's own; see [Register]. It sorts packets into bands, and
// chooses which to drop and which to serve. The queue keeps the packets, enforces the
// limit and counts the drops.
//
// Its methods run for every packet, on the queue's goroutine. They should not allocate,
// lock or block.
type Discipline interface {
	// Classify returns the band in which a packet is to wait. It is also called for the
	// packets that a new discipline takes over, so it should do nothing else. A packet in no band
	// leaves only when it is the oldest and Schedule names none.
	Classify(p Packet) *Band

	// Arrived is told that an arrival has become the tail of a band. It may drop or mark
	// any packets. If the buffer overflows and it makes no room, the arrival is dropped.
	Arrived(band *Band, overflows bool)

	// Schedule is called when the link is free and a packet waits. It may drop or mark any
	// packets, and returns the band whose head is to be sent. If that is nil or empty, the
	// oldest packet of all is sent.
	Schedule(now time.Duration) *Band
}

// A Band holds packets in order of arrival. The zero value is empty and ready. A band
// belongs to one [Discipline], and must not be copied once Classify has returned it.
//
// On an empty band, Head and Tail return the zero Packet, and the methods that drop or
// mark do nothing.
type Band struct {
	owner   *banded
	packets band
}

// Len returns the number of packets in the band.
func (b *Band) Len() int { return b.packets.length }

// Bytes returns the sum of their sizes.
func (b *Band) Bytes() int { return b.packets.bytes }

// Head returns the oldest packet.
func (b *Band) Head() Packet { return b.peek(b.packets.first) }

// Tail returns the newest packet.
func (b *Band) Tail() Packet { return b.peek(b.packets.last) }

// DropHead drops the oldest packet.
func (b *Band) DropHead() { b.drop(b.packets.first) }

// DropTail drops the newest packet.
func (b *Band) DropTail() { b.drop(b.packets.last) }

// MarkHead marks the oldest packet with ECN, and reports whether it could. That needs
// [Config.ECN] and a packet that allows it.
func (b *Band) MarkHead() bool { return b.mark(b.packets.first) }

// MarkTail is MarkHead for the newest packet.
func (b *Band) MarkTail() bool { return b.mark(b.packets.last) }

func (b *Band) peek(s slot) Packet {
	if s == none {
		return Packet{}
	}
	return b.owner.buffer.packets[s]
}

func (b *Band) drop(s slot) {
	if s == none {
		return
	}
	cause := Early
	if b.owner.buffer.overflows() {
		cause = Overflow
	}
	b.owner.drop(*b.owner.take(s), cause)
}

func (b *Band) mark(s slot) bool {
	return s != none && b.owner.marker.markOnce(&b.owner.buffer.packets[s])
}

// banded runs a [Discipline]. That never holds a packet itself, so whatever it does, each
// packet is sent or dropped exactly once.
type banded struct {
	parts
	own      Discipline
	bandOf   []*Band // by slot
	unsorted Band    // the packets that Classify gave no band

	configureOwn func() // calls its method Configure; nil if it has none
	builtFor     Config
}

func (d *banded) configure(time.Duration) {
	if d.configureOwn != nil {
		d.configureOwn()
	}
}

func (d *banded) fitsConfig() bool {
	return d.configureOwn != nil || reflect.DeepEqual(&d.builtFor, d.Config)
}

func (d *banded) reserve() { d.bandOf = withCapacity(d.bandOf, cap(d.buffer.packets)) }

func (d *banded) admit(p *Packet) {
	b := d.own.Classify(*p)
	if b == nil || b.owner != nil && b.owner != d { // another queue's band would corrupt both
		b = &d.unsorted
	}
	s := d.buffer.pushTo(&b.packets, p)
	if n := len(d.buffer.packets); n > len(d.bandOf) {
		d.bandOf = withCapacity(d.bandOf, n)[:n]
	}
	b.owner, d.bandOf[s] = d, b
}

func (d *banded) take(s slot) *Packet { return d.buffer.takeFrom(&d.bandOf[s].packets, s) }

func (d *banded) enqueue(p *Packet, _ float64) {
	d.admit(p)
	arrival := d.buffer.last
	d.own.Arrived(d.bandOf[arrival], d.buffer.overflows())
	if d.buffer.overflows() && d.buffer.last == arrival {
		d.drop(*d.take(arrival), Overflow)
	}
}

func (d *banded) dequeue(now time.Duration) *Packet {
	switch b := d.own.Schedule(now); {
	case b != nil && b.owner == d && b.packets.length > 0:
		return d.take(b.packets.first)
	case d.buffer.length > 0:
		return d.take(d.buffer.first)
	default:
		return nil
	}
}
