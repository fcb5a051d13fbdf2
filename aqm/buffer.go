package aqm

import (
	"math"
	"math/bits"
)

// A slot is a place in a buffer.
type slot uint32

// none ends a chain. Slot 0 holds no packet.
const none slot = 0

// A chain orders slots, oldest first, through links that it shares with other chains.
type chain struct{ first, last slot }

type link struct{ before, after slot }

func (c *chain) append(links []link, s slot) {
	last := c.last
	links[s] = link{before: last}
	if last == none {
		c.first = s
	} else {
		links[last].after = s
	}
	c.last = s
}

func (c *chain) remove(links []link, s slot) {
	l := links[s]
	if l.before == none {
		c.first = l.after
	} else {
		links[l.before].after = l.after
	}
	if l.after == none {
		c.last = l.before
	} else {
		links[l.after].before = l.before
	}
}

// A buffer holds packets in order of arrival, and gives up any of them in
// constant time. It has room for one over its limit, so that a discipline can
// queue an arrival first and choose a victim afterwards.
//
// Slots are handed out in a circle, so that a long queue lies in memory in the
// order that it will be read. Reusing the slot freed last would scatter it, and
// make each packet three times as dear. With a third of the slots always free,
// the search is short on average. The circle grows with the queue.
type buffer struct {
	_ cacheLine
	chain
	packets   []Packet // by slot
	links     []link   // by slot, for the order of arrival
	bandLinks []link   // by slot, for the order within a band
	room      int      // the length at which the circle must grow
	free      []uint64 // a bit for each slot
	word      int      // of free, where the search goes on
	length    int
	bytes     int
	limit     int // of length
	byteLimit int
}

// wordsFor returns the size of the circle for a number of packets, in words of 64 slots.
func wordsFor(packets int) int { return (packets+2)*3/2/64 + 1 }

// grow doubles the circle, but not beyond what the limit needs.
func (b *buffer) grow() {
	old := len(b.free)
	words := min(max(2*old, 1), wordsFor(max(b.limit, b.length)))
	b.allocate(words)
	b.packets, b.links, b.bandLinks, b.free = b.packets[:words*64], b.links[:words*64], b.bandLinks[:words*64], b.free[:words]
	for i := old; i < words; i++ {
		b.free[i] = math.MaxUint64
	}
	b.free[0] &^= 1 << none
	b.room = words * 64 * 2 / 3
}

// reserve takes the memory that grow can need under the present limit.
func (b *buffer) reserve() {
	if words, has := wordsFor(max(b.limit, b.length)), cap(b.packets)/64; words > has {
		b.allocate(max(words, has*5/4)) // or a limit that creeps up would allocate at each step
	}
}

func (b *buffer) allocate(words int) {
	b.packets, b.links, b.bandLinks = withCapacity(b.packets, words*64), withCapacity(b.links, words*64), withCapacity(b.bandLinks, words*64)
	b.free = withCapacity(b.free, words+len(cacheLine{})/8)
}

// all yields the packets in order of arrival.
func (b *buffer) all(yield func(*Packet) bool) {
	for s := b.first; s != none && yield(&b.packets[s]); {
		s = b.links[s].after
	}
}

func (b *buffer) push(p *Packet) slot {
	if b.length == b.room {
		b.grow()
	}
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
	b.append(b.links, s)
	return s
}

// take removes a packet. The result is good until the next push. It is just small
// enough to be inlined.
func (b *buffer) take(s slot) (p *Packet) {
	b.remove(b.links, s)
	b.free[s/64] |= 1 << (s % 64)
	p = &b.packets[s]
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
