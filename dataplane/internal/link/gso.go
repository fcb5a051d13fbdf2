//go:build linux

package link

import (
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/stats"
)

// segmentsOf returns the segments of a super-packet that goes on whole.
func segmentsOf(p *port.Packet) hdr.Segments {
	segments, _ := hdr.Segment(p.Bytes(), int(p.Meta.Offload.SegmentSize)) // the classify stage has checked it
	return segments
}

// A Stamp is what a queue has decided of a packet that it serves.
type Stamp struct {
	Count  float64
	Label  float32
	Marked bool // with ECN, by this queue
}

// A Framer makes packets of what a queue serves, and puts them on the delay line.
//
// Segments of one super-packet that are served one after the other, and that would
// have the same headers, make a run. A run leaves as one GSO frame, when its last
// segment is due. The last run of a super-packet takes over its buffer, so one that
// loses nothing is never copied. Earlier runs are, so each buffer has one owner.
type Framer struct {
	link     *Link
	counters *account.Counters
	run      run
}

// A run is segments that have been served and not yet passed on. An ordinary packet
// that has to wait behind one is a run of one.
type run struct {
	packet          *port.Packet // nil if there is no run
	superPacket     bool         // its segments are still to be cut from the packet
	first, segments int
	Stamp
	due time.Duration

	linkBytes int          // that it takes on the link
	full      bool         // the link's time does not allow another segment
	spare     *port.Packet // to copy it into, once it has more than one segment
}

// Open reports whether there is a run, which all that is served must then follow.
func (f *Framer) Open() bool { return f.run.packet != nil }

// Add takes a packet or a segment that has been served. The line must have room
// for one packet, and Flush must have been called since the last Add.
func (f *Framer) Add(p *port.Packet, served *aqm.Packet, s Stamp, due time.Duration) {
	r := &f.run
	if r.packet != nil && !f.extend(p, int(served.Segment), s) {
		f.endRun()
	}
	if r.packet == nil {
		*r = run{packet: p, superPacket: p.Meta.Queued > 0, first: int(served.Segment), Stamp: s}
	}
	r.segments++
	r.due = due
	r.linkBytes += served.Size
	r.full = r.linkBytes+served.Size > f.link.GSOBytes
	if p.Meta.Queued > 0 {
		p.Meta.Queued--
	}
}

// postpone makes a run of a finished packet that found the line full.
func (f *Framer) postpone(p *port.Packet) {
	f.run = run{packet: p, segments: 1, Stamp: Stamp{Count: p.Meta.Count, Label: p.Meta.Label}, due: p.Meta.Due}
}

// extend reports whether segment i of a packet can join the run, and makes room for it.
func (f *Framer) extend(p *port.Packet, i int, s Stamp) bool {
	r, own := &f.run, f.link.Port.Carrier.Type
	length := r.segments*int(p.Meta.Offload.SegmentSize) + port.SegmentLen(p, i) + int(p.Meta.CarrierLen)
	switch {
	case r.full || p != r.packet || i != r.first+r.segments || length > port.MaxSuperPacket:
		return false
	case s.Marked != r.Marked, own != carrier.None && s.Count != r.Count, own == carrier.Option && s.Label != r.Label:
		return false
	case r.spare == nil:
		r.spare = f.counters.NewSuperPacket(p)
	}
	return r.spare != nil
}

// Flush passes on the run if it cannot grow and the line has room. It reports whether it did.
func (f *Framer) Flush() bool {
	if r := &f.run; r.packet == nil || !r.full && r.packet.Meta.Queued > 0 || f.link.Line.Full() {
		return false
	}
	f.endRun()
	return true
}

func (f *Framer) endRun() {
	r := &f.run
	frame := r.packet
	if r.superPacket {
		frame = f.cut()
	}
	if frame != nil {
		f.put(frame, r.Stamp, r.due)
	}
	if r.spare != nil && r.spare != frame {
		f.counters.Free(r.spare)
	}
	*r = run{}
}

// cut returns the run as a packet of its own, or nil if it was dropped for want of a buffer.
func (f *Framer) cut() *port.Packet {
	r := &f.run
	frame, segments := r.spare, segmentsOf(r.packet)
	switch {
	case r.packet.Meta.Queued == 0:
		frame = r.packet
		frame.Strip(r.first * int(frame.Meta.Offload.SegmentSize))
	case r.segments == 1:
		return f.counters.CopySegment(r.packet, &segments, r.first)
	}
	frame.Truncate(segments.RunLen(r.first, r.segments))
	segments.WriteRun(frame.Bytes(), r.first, r.segments)
	f.counters.DescribeSegments(frame, &segments, r.segments)
	return frame
}

// put passes on a packet that follows no run.
func (f *Framer) put(p *port.Packet, s Stamp, due time.Duration) {
	p.Meta.Count, p.Meta.Label, p.Meta.Due = s.Count, s.Label, due
	if s.Marked {
		hdr.IP(p.Bytes()).MarkCE()
	}
	if !f.link.Line.Put(p) { // only a held super-packet can go on without a check for room
		f.counters.Drop(p, p.Meta.Out, stats.NoBuffer)
	}
}

// Discard drops a packet that was in the queue, or segment i of a super-packet.
func (f *Framer) Discard(p *port.Packet, i int, reason stats.Reason) {
	switch {
	case p.Meta.Queued == 0:
		f.counters.Drop(p, p.Meta.Out, reason)
		return
	case p.Meta.IsHeld:
		f.discardHeld(p, reason)
		return
	case f.counters.Tap == nil:
		f.counters.Outgoing(p).Drops.Add(reason, 1)
	default: // a capture shows the segment itself
		segments := segmentsOf(p)
		if segment := f.counters.CopySegment(p, &segments, i); segment != nil {
			f.counters.Drop(segment, p.Meta.Out, reason)
		}
	}
	if p.Meta.Queued--; p.Meta.Queued == 0 && p != f.run.packet {
		f.counters.Free(p)
	}
}
