//go:build linux

package pipeline

import (
	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/stats"
)

// PlanSegments works out a super-packet's segments, counts them as received, and returns
// the length of the longest. For any other packet it returns that packet's length. valid
// reports whether the offload metadata agrees with the packet, so that the router can do
// the work that the sender left for a network card.
func (o *Output) PlanSegments(p *port.Packet) (longest int, valid bool) {
	ip, offload := hdr.IP(p.Bytes()), &p.Meta.Offload
	checksum, partial := port.Checksum(p)
	if offload.GSO == port.NoGSO {
		return len(ip), !partial || checksum.Within(ip)
	}

	o.segments, valid = hdr.Segment(ip, int(offload.SegmentSize))
	if partial && (!valid || checksum != o.segments.Checksum()) {
		o.segments, valid = hdr.SegmentTunnel(ip, int(offload.SegmentSize), checksum) // the checksum is an inner packet's
	}
	if !valid || !offload.GSO.Describes(ip, &o.segments) {
		return len(ip), false
	}
	p.Meta.ExtraSegments = uint16(o.segments.Count() - 1)
	o.countSegments(p)
	return o.segments.Len(0), true
}

// KeepWhole reports whether the packet last given to PlanSegments is a super-packet that can
// enter its queue unsplit, and readies it for that. Its segments must fit the MTU with their
// carrier, and the link must be fast enough to send two of them as one frame.
func (o *Output) KeepWhole(p *port.Packet, mtu int) bool {
	if p.Meta.Offload.GSO == port.NoGSO {
		return false
	}
	out, longest := o.ports[p.Meta.Out].link, o.segments.Len(0)
	if longest > mtu || 2*longest > out.GSOBytes || o.segments.Tunnelled() { // the virtio header cannot describe a tunnel
		return false
	}
	if _, carried := out.RoomForCarrier(p.Bytes()[:longest], o.Table.Links[p.Meta.Out].MTU); !carried || !o.Budget.Reserve(p, account.MaxQueuedSuperPackets) {
		return false
	}
	p.Meta.SegmentHeader = uint16(o.segments.HeaderLen())
	o.ExtraInFlight += uint64(p.Meta.ExtraSegments)
	return true
}

// Split cuts the packet last given to PlanSegments into the packets that it stands for, and
// calls next with each. They go by way of a rule's meter if there is one, and in fragments
// if they are over the MTU.
func (o *Output) Split(p *port.Packet, mtu int, metered *Rule, next func(*port.Packet)) {
	if p.Meta.Offload.GSO == port.NoGSO {
		o.fit(p, mtu, metered, next)
		return
	}
	for i := range o.segments.Count() {
		if piece := o.CopySegment(p, &o.segments, i); piece != nil {
			o.fit(piece, mtu, metered, next)
		}
	}
	o.Cache.Put(p)
}

func (o *Output) fit(p *port.Packet, mtu int, metered *Rule, next func(*port.Packet)) {
	switch {
	case metered != nil && !o.rules.police(p, metered):
	case p.Len() <= mtu:
		next(p)
	default:
		o.fragment(p, mtu, next)
	}
}

func (o *Output) fragment(p *port.Packet, mtu int, next func(*port.Packet)) {
	port.FinishChecksum(p)
	fragments, ok := hdr.Fragment(p.Bytes(), mtu)
	if !ok {
		o.Drop(p, p.Meta.Out, stats.TooBig)
		return
	}
	o.Ports[p.Meta.Out].Generated += uint64(fragments.Count() - 1)
	for i := range fragments.Count() {
		if piece := o.NewPiece(p, fragments.Len(i)); piece != nil {
			fragments.Write(piece.Bytes(), i)
			next(piece)
		}
	}
	o.Cache.Put(p)
}
