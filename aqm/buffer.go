package aqm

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
	c.links[s] = link{before: c.last}
	if c.last == none {
		c.first = s
	} else {
		c.links[c.last].after = s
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
type buffer struct {
	chain
	packets []Packet // by slot
	spare   []slot
	length  int
	limit   int
}

func newBuffer(limit int) *buffer {
	slots := limit + 2 // slot 0, and the one over the limit
	b := &buffer{
		chain:   chain{links: make([]link, slots)},
		packets: make([]Packet, slots),
		spare:   make([]slot, slots-1),
		limit:   limit,
	}
	for i := range b.spare {
		b.spare[i] = slot(i + 1)
	}
	return b
}

func (b *buffer) push(p *Packet) slot {
	s := b.spare[b.length]
	b.length++
	b.packets[s] = *p
	b.append(s)
	return s
}

// take removes a packet. The result is good until the next push.
func (b *buffer) take(s slot) *Packet {
	b.remove(s)
	b.length--
	b.spare[b.length] = s
	return &b.packets[s]
}

func (b *buffer) overflows() bool { return b.length > b.limit }
