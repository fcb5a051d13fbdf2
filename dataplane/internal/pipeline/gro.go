//go:build linux

package pipeline

import (
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/link"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
)

// A coalescer does GRO at the last router of a shim path, where the shims come off. Linux
// cannot send GSO frames in a shim, so TCP arrives there as single segments. Joining them
// again saves work for the kernel, and for a host on a virtual link. It joins only segments
// that splitting would restore byte for byte, and it never waits for one.
type coalescer struct {
	*account.Counters
	link *link.Link
}

// coalesce joins first, which has been taken from the delay line, with the segments that follow
// it there. It returns the super-packet, or first itself if nothing could be joined.
func (c coalescer) coalesce(first *port.Packet, now time.Duration) *port.Packet {
	segmentBytes := c.link.Framing.Size(first.Len())
	if 2*segmentBytes > c.link.GSOBytes || c.peek(first, now) == nil || !hasValidChecksum(first) {
		return first
	}
	p := c.NewSuperPacket(first)
	if p == nil {
		return first
	}
	ip := append(hdr.IP(p.Bytes()[:0]), first.Bytes()...)
	segments, _ := hdr.Segment(ip, 1) // Follows has found the headers whole
	length, size := len(ip), len(ip)-segments.HeaderLen()

	last, n := first, 1
	for ; last.Len() == length && (n+1)*segmentBytes <= c.link.GSOBytes && len(ip)+size <= port.MaxSuperPacket; n++ {
		next := c.peek(last, now)
		if next == nil || !hasValidChecksum(next) {
			break
		}
		c.link.Line.Take()
		c.Free(last)
		ip, last = ip.Coalesce(next.Bytes()), next
	}
	if n == 1 {
		c.Free(p)
		return first
	}
	c.Free(last)

	segments, _ = hdr.Segment(ip, size)
	p.Truncate(len(segments.WriteRun(ip, 0, n)))
	p.Meta.Offload.SegmentSize, p.Meta.SegmentHeader = uint16(size), uint16(segments.HeaderLen())
	c.DescribeSegments(p, &segments, n)
	return p
}

// peek returns the line's next packet if it is due, and is the segment after the given one.
func (c coalescer) peek(previous *port.Packet, now time.Duration) *port.Packet {
	p, ok := c.link.Line.Peek()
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
