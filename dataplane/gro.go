//go:build linux

package dataplane

import (
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
)

// A coalescer joins TCP segments that came in shims, at the edge where they leave
// the shims behind. The kernel then does the work of one packet for all of them,
// and so does a host on a virtual link. Like GRO it joins only what splitting would
// restore to the byte, and it never waits for a segment.
type coalescer struct {
	*counters
	in       *port.Ring
	line     settings.Framing
	gsoBytes int
}

// coalesce returns a packet that has been taken from the ring, or in its place a
// super-packet of it and those that follow it there.
func (c *coalescer) coalesce(first *port.Packet, now time.Duration) *port.Packet {
	segmentBytes := c.line.Size(first.Len())
	if 2*segmentBytes > c.gsoBytes || c.peek(first, now) == nil || !checksumHolds(first) {
		return first
	}
	p := c.newSuperPacket(first)
	if p == nil {
		return first
	}
	ip := append(hdr.IP(p.Bytes()[:0]), first.Bytes()...)
	segments, _ := hdr.Segment(ip, 1) // Follows has found the headers whole
	length, size := len(ip), len(ip)-segments.HeaderLen()

	last, n := first, 1
	for ; last.Len() == length && (n+1)*segmentBytes <= c.gsoBytes && len(ip)+size <= maxSuperPacketLen; n++ {
		next := c.peek(last, now)
		if next == nil || !checksumHolds(next) {
			break
		}
		c.in.Take()
		c.free(last)
		ip, last = ip.Coalesce(next.Bytes()), next
	}
	if n == 1 {
		c.free(p)
		return first
	}
	c.free(last)

	segments, _ = hdr.Segment(ip, size)
	p.Truncate(len(segments.WriteRun(ip, 0, n)))
	p.Meta.Offload.SegmentSize, p.Meta.SegmentHeader = uint16(size), uint16(segments.HeaderLen())
	c.describeSegments(p, &segments, n)
	return p
}

// peek returns the ring's next packet if it is due, and is the segment after the given one.
func (c *coalescer) peek(previous *port.Packet, now time.Duration) *port.Packet {
	p, ok := c.in.Peek()
	if !ok || p.Meta.Due > now || p.Meta.To != previous.Meta.To || p.Meta.Class != previous.Meta.Class ||
		!hdr.IP(p.Bytes()).Follows(previous.Bytes()) {
		return nil
	}
	return p
}

// checksumHolds reports whether a new checksum for a segment would hide no damage.
func checksumHolds(p *port.Packet) bool {
	if p.Meta.Offload.GSO != port.NoGSO {
		return false
	}
	port.FinishChecksum(p)
	return hdr.IP(p.Bytes()).TransportSumsRight()
}
