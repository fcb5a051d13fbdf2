//go:build linux

package dataplane

import (
	"math"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/stats"
)

const (
	// maxBurst is the most of a link's time that one GSO frame may take. A
	// microengine serves a busy link about that often in any case.
	maxBurst = 250 * time.Microsecond

	// maxSuperPacketLen is the most that IPv4's length field can say, and that Linux
	// sends without splitting it first.
	maxSuperPacketLen = hdr.MaxIPLength
)

// gsoBytes returns the most that one GSO frame may stand for on the port's link. It
// is zero if each segment needs a frame of its own: Linux cannot split a frame with
// the shim's EtherType, each RTP packet has its own message, and a link loses
// single packets.
func gsoBytes(p Port) int {
	switch {
	case !settings.Offloads(p) || p.Carrier.Type == CarrierShim || p.Loss > 0 || p.RTP && settings.KeepsMessages(p):
		return 0
	case p.Rate == 0:
		return math.MaxInt32
	default:
		return int(p.Rate.Bytes(maxBurst))
	}
}

// segmentLen returns the length of segment i of a super-packet that goes on whole.
func segmentLen(p *port.Packet, i int) int {
	size := int(p.Meta.Offload.SegmentSize)
	return min(int(p.Meta.SegmentHeader)+size, p.Len()-i*size)
}

// segmentsOf returns the segments of a super-packet that goes on whole.
func segmentsOf(p *port.Packet) hdr.Segments {
	segments, _ := hdr.Segment(p.Bytes(), int(p.Meta.Offload.SegmentSize)) // the classify stage has checked it
	return segments
}

// describeSegments notes that a packet within the budget holds so many of the given
// segments, for the interface to split and to checksum.
func (c *counters) describeSegments(p *port.Packet, segments *hdr.Segments, n int) {
	c.setSegments(p, n)
	port.SetChecksum(p, segments.Checksum())
	p.Meta.Offload.GSO = port.NoGSO
	if n > 1 {
		p.Meta.Offload.GSO = port.GSOOf(p.Bytes(), segments)
	}
}

// A verdict is what a queue has decided of a packet that it serves.
type verdict struct {
	count  float64
	label  float32
	marked bool // with ECN, by this queue
}

// A framer makes packets of what a queue serves, and puts them on the port's ring.
//
// Segments of one super-packet that are served one after the other, and that would
// have the same headers, make a run. A run leaves as one GSO frame, when its last
// segment is due. The last run of a super-packet takes over its buffer, so one that
// loses nothing is never copied. Earlier runs are, so each buffer has one owner.
type framer struct {
	*counters
	out      *port.Ring
	gsoBytes int
	carrier  CarrierType
	run      run
}

// A run is segments that have been served and not yet passed on. An ordinary packet
// that has to wait behind one is a run of one.
type run struct {
	packet          *port.Packet // nil if there is no run
	superPacket     bool         // its segments are still to be cut from the packet
	first, segments int
	verdict
	due time.Duration

	linkBytes int          // that it takes on the link
	full      bool         // the link's time does not allow another segment
	spare     *port.Packet // to copy it into, once it has more than one segment
}

// open reports whether there is a run, which all that is served must then follow.
func (f *framer) open() bool { return f.run.packet != nil }

// add takes a packet or a segment that has been served. The ring must have room
// for one packet, and flush must have been called since the last add.
func (f *framer) add(p *port.Packet, served *aqm.Packet, v verdict, due time.Duration) {
	r := &f.run
	if r.packet != nil && !f.extend(p, int(served.Segment), v) {
		f.endRun()
	}
	if r.packet == nil {
		*r = run{packet: p, superPacket: p.Meta.Queued > 0, first: int(served.Segment), verdict: v}
	}
	r.segments++
	r.due = due
	r.linkBytes += served.Size
	r.full = r.linkBytes+served.Size > f.gsoBytes
	if p.Meta.Queued > 0 {
		p.Meta.Queued--
	}
}

// postpone makes a run of a finished packet that found the ring full.
func (f *framer) postpone(p *port.Packet) {
	f.run = run{packet: p, segments: 1, verdict: verdict{count: p.Meta.Count, label: p.Meta.Label}, due: p.Meta.Due}
}

// extend reports whether segment i of a packet can join the run, and makes room for it.
func (f *framer) extend(p *port.Packet, i int, v verdict) bool {
	r := &f.run
	length := r.segments*int(p.Meta.Offload.SegmentSize) + segmentLen(p, i) + int(p.Meta.CarrierLen)
	switch {
	case r.full || p != r.packet || i != r.first+r.segments || length > maxSuperPacketLen:
		return false
	case v.marked != r.marked, f.carrier != CarrierNone && v.count != r.count, f.carrier == CarrierOption && v.label != r.label:
		return false
	case r.spare == nil:
		r.spare = f.newSuperPacket(p)
	}
	return r.spare != nil
}

// flush passes on the run if it cannot grow and the ring has room. It reports whether it did.
func (f *framer) flush() bool {
	if r := &f.run; r.packet == nil || !r.full && r.packet.Meta.Queued > 0 || f.out.Full() {
		return false
	}
	f.endRun()
	return true
}

func (f *framer) endRun() {
	r := &f.run
	frame := r.packet
	if r.superPacket {
		frame = f.cut()
	}
	if frame != nil {
		f.put(frame, r.verdict, r.due)
	}
	if r.spare != nil && r.spare != frame {
		f.free(r.spare)
	}
	*r = run{}
}

// cut returns the run as a packet of its own, or nil if it was dropped for want of a buffer.
func (f *framer) cut() *port.Packet {
	r := &f.run
	frame, segments := r.spare, segmentsOf(r.packet)
	switch {
	case r.packet.Meta.Queued == 0:
		frame = r.packet
		frame.Strip(r.first * int(frame.Meta.Offload.SegmentSize))
	case r.segments == 1:
		return f.copySegment(r.packet, &segments, r.first)
	}
	frame.Truncate(segments.RunLen(r.first, r.segments))
	segments.WriteRun(frame.Bytes(), r.first, r.segments)
	f.describeSegments(frame, &segments, r.segments)
	return frame
}

// put passes on a packet that follows no run.
func (f *framer) put(p *port.Packet, v verdict, due time.Duration) {
	p.Meta.Count, p.Meta.Label, p.Meta.Due = v.count, v.label, due
	if v.marked {
		hdr.IP(p.Bytes()).MarkCE()
	}
	f.out.Put(p)
}

// discard drops a packet that was in the queue, or segment i of a super-packet.
func (f *framer) discard(p *port.Packet, i int, reason stats.Reason) {
	switch {
	case p.Meta.Queued == 0:
		f.drop(p, p.Meta.Out, reason)
		return
	case f.tap == nil:
		f.outgoing(p).Drops.Add(reason, 1)
	default: // a capture shows the segment itself
		segments := segmentsOf(p)
		if segment := f.copySegment(p, &segments, i); segment != nil {
			f.drop(segment, p.Meta.Out, reason)
		}
	}
	if p.Meta.Queued--; p.Meta.Queued == 0 && p != f.run.packet {
		f.free(p)
	}
}
