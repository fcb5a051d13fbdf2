package aqm

import "time"

// A band is a part of a buffer's packets, in order of arrival: a class's, a flow's, or any
// other. A packet is in at most one band. The zero value is empty and ready.
type band struct {
	chain
	length, bytes int
}

// pushTo is push for a packet that joins a band.
func (b *buffer) pushTo(to *band, p *Packet) slot {
	s := b.push(p)
	b.join(to, s)
	return s
}

// join adds a queued packet to the end of a band.
func (b *buffer) join(to *band, s slot) {
	to.append(b.bandLinks, s)
	to.length++
	to.bytes += b.packets[s].Size
}

// takeFrom is take for a packet of a band.
func (b *buffer) takeFrom(from *band, s slot) *Packet {
	p := b.take(s)
	from.remove(b.bandLinks, s)
	from.length--
	from.bytes -= p.Size
	return p
}

// classBands keep a band for each class.
type classBands struct {
	buffer *buffer
	of     []band // by class
}

func newClassBands(b *buffer, classes int) classBands {
	bands := classBands{buffer: b, of: make([]band, classes)}
	for s := b.first; s != none; s = b.links[s].after {
		b.join(&bands.of[b.packets[s].Class], s)
	}
	return bands
}

func (c *classBands) push(p *Packet) slot { return c.buffer.pushTo(&c.of[p.Class], p) }

func (c *classBands) take(s slot) *Packet {
	return c.buffer.takeFrom(&c.of[c.buffer.packets[s].Class], s)
}

// waitOfHead returns how long the oldest packet of a backlogged class has waited.
func (c *classBands) waitOfHead(class int, now time.Duration) time.Duration {
	return now - c.buffer.packets[c.of[class].first].Arrival
}
