package aqm

import (
	"math"
	"math/bits"
	"slices"
)

// A slot is a place in a buffer.
type slot int32

// none ends a chain. Slot 0 holds no packet.
const none slot = 0

// A chain orders slots, oldest first. Chains with no slot in common may share
// their links.
type chain struct {
	first, last slot
	links       []link // by slot
}

type link struct{ before, after slot }

func (c *chain) append(s slot) {
	links, last := c.links, c.last
	links[s] = link{before: last}
	if last == none {
		c.first = s
	} else {
		links[last].after = s
	}
	c.last = s
}

func (c *chain) remove(s slot) {
	l := c.links[s]
	if l.before == none {
		c.first = l.after
	} else {
		c.links[l.before].after = l.after
	}
	if l.after == none {
		c.last = l.before
	} else {
		c.links[l.after].before = l.before
	}
}

// A buffer holds packets in order of arrival, and gives up any of them in
// constant time. It has room for one over its limit, so that a discipline can
// queue an arrival first and choose a victim afterwards.
//
// Slots are handed out in a circle, so that a long queue lies in memory in the
// order that it will be read. Reusing the slot freed last would scatter it, and
// make each packet three times as dear. With a third of the slots always free,
// the search is short on average.
type buffer struct {
	_ cacheLine
	chain
	packets   []Packet // by slot
	free      []uint64 // a bit for each slot
	word      int      // of free, where the search goes on
	length    int
	bytes     int
	limit     int // of length
	byteLimit int
}

// newBuffer returns a buffer that may start with more packets than its limit.
func newBuffer(limit, byteLimit, packets int) *buffer {
	words := (max(limit, packets)+2)*3/2/64 + 1
	b := &buffer{
		chain:     chain{links: make([]link, words*64)},
		packets:   make([]Packet, words*64),
		free:      slices.Repeat([]uint64{math.MaxUint64}, words+len(cacheLine{})/8)[:words],
		limit:     limit,
		byteLimit: byteLimit,
	}
	b.free[0] &^= 1 << none
	return b
}

func (b *buffer) push(p *Packet) slot {
	if b.length == 0 {
		b.word = 0 // a queue that keeps emptying stays in the CPU's cache
	}
	free := &b.free[b.word]
	for *free == 0 {
		if b.word++; b.word == len(b.free) {
			b.word = 0
		}
		free = &b.free[b.word]
	}
	s := slot(b.word*64 + bits.TrailingZeros64(*free))
	*free &= *free - 1

	b.length++
	b.bytes += p.Size
	b.packets[s] = *p
	b.append(s)
	return s
}

// take removes a packet. The result is good until the next push.
func (b *buffer) take(s slot) *Packet {
	b.remove(s)
	b.free[uint32(s)/64] |= 1 << (uint32(s) % 64)
	p := &b.packets[s]
	b.length--
	b.bytes -= p.Size
	return p
}

// overflows reports whether the buffer is over its limit. One packet always fits.
func (b *buffer) overflows() bool { return b.length > b.limit || b.bytes > b.byteLimit && b.length > 1 }

// stillOverflows reports whether an arrival needs another victim, because the last was
// smaller. It is given the bytes that were queued before the arrival, which a reload
// may have left above the limit.
func (b *buffer) stillOverflows(before int) bool {
	return b.bytes > max(b.byteLimit, before) && b.length > 1
}

// fits reports whether a packet can be pushed without an overflow.
func (b *buffer) fits(p *Packet) bool {
	return b.length < b.limit && (p.Size <= b.byteLimit-b.bytes || b.length == 0)
}

func (b *buffer) halfFull() bool { return 2*b.length >= b.limit || b.bytes >= b.byteLimit/2 }
