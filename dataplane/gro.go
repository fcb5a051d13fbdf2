//go:build linux

package dataplane

import (
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
)

// A coalescer does GRO at the last router of a shim path, where the shims come off. Linux
// cannot send GSO frames in a shim, so TCP arrives there as single segments. Joining them
// again saves work for the kernel, and for a host on a virtual link. It joins only segments
// that splitting would restore byte for byte, and it never waits for one.
type coalescer struct {
	*counters
	in       *port.Ring
	line     settings.Framing
	gsoBytes int
}

// coalesce joins first, which has been taken from the ring, with the segments that follow
// it there. It returns the super-packet, or first itself if nothing could be joined.
func (c *coalescer) coalesce(first *port.Packet, now time.Duration) *port.Packet {
	segmentBytes := c.line.Size(first.Len())
	if 2*segmentBytes > c.gsoBytes || c.peek(first, now) == nil || !hasValidChecksum(first) {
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
		if next == nil || !hasValidChecksum(next) {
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

// hasValidChecksum reports whether a packet is a single segment with a correct TCP
// checksum. A super-packet gets a new checksum, which would hide a damaged segment.
func hasValidChecksum(p *port.Packet) bool {
	if p.Meta.Offload.GSO != port.NoGSO {
		return false
	}
	port.FinishChecksum(p)
	return hdr.IP(p.Bytes()).TransportSumsRight()
}
