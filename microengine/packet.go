//go:build linux

package microengine

// Headroom is the number of bytes that Prepend can add to a fresh packet.
const Headroom = 64

// A Packet is a slice of a pooled buffer, with metadata of type M that the stages pass
// along with it. Headers are added and removed at the front, so the payload never moves.
type Packet[M any] struct {
	Meta M

	contents []byte // its capacity reaches the end of the buffer
	buffer   []byte
	id       uint32
	freeList uint32
}

// ID identifies the packet within its pool; see [Pool.Packet].
func (p *Packet[M]) ID() uint32 { return p.id }

// Bytes returns the packet's contents.
func (p *Packet[M]) Bytes() []byte { return p.contents }

// Len returns the length of the contents.
func (p *Packet[M]) Len() int { return len(p.contents) }

// Offset returns where the contents start in the buffer. A position counted
// from the start of the buffer stays true as headers come and go.
func (p *Packet[M]) Offset() int { return cap(p.buffer) - cap(p.contents) }

// Prepend grows the packet by n bytes at the front and returns all of it.
// The caller must not use more than the headroom.
func (p *Packet[M]) Prepend(n int) []byte {
	start := p.Offset()
	p.contents = p.buffer[start-n : start+len(p.contents)]
	return p.contents
}

// Strip removes the first n bytes.
func (p *Packet[M]) Strip(n int) { p.contents = p.contents[n:] }

// Truncate keeps the first n bytes.
func (p *Packet[M]) Truncate(n int) { p.contents = p.contents[:n] }
