//go:build linux

package microengine

// Headroom is the number of bytes that Prepend can add to a fresh packet.
const Headroom = 64

// A Packet is a window on a pooled buffer, with the metadata of type M that
// stages pass along with it. Headers are added and removed at the front, so
// the payload never moves.
type Packet[M any] struct {
	Meta M

	buffer     []byte
	start, end uint32
	id         uint32
	freeList   uint32
}

// ID identifies the packet within its pool; see [Pool.Packet].
func (p *Packet[M]) ID() uint32 { return p.id }

// Bytes returns the packet's contents.
func (p *Packet[M]) Bytes() []byte { return p.buffer[p.start:p.end] }

// Len returns the length of the contents.
func (p *Packet[M]) Len() int { return int(p.end - p.start) }

// Offset returns where the contents start in the buffer. A position counted
// from the start of the buffer stays true as headers come and go.
func (p *Packet[M]) Offset() int { return int(p.start) }

// Prepend grows the packet by n bytes at the front and returns all of it.
// The caller must not use more than the headroom.
func (p *Packet[M]) Prepend(n int) []byte {
	p.start -= uint32(n)
	return p.Bytes()
}

// Strip removes the first n bytes.
func (p *Packet[M]) Strip(n int) { p.start += uint32(n) }

// Truncate keeps the first n bytes.
func (p *Packet[M]) Truncate(n int) { p.end = p.start + uint32(n) }
