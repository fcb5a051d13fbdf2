//go:build linux

package link

import (
	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
)

// label computes SURF's label for a packet, or for segment i of a super-packet. It is not
// called for packets that arrive labelled, so a core router's flow table stays empty.
func label(labeller *aqm.Labeller, p *port.Packet, i int) float32 {
	length := port.Length(p)
	start, end := hdr.IP(p.Bytes()).TCPData()
	if p.Meta.Offload.GSO != port.NoGSO {
		if length = port.SegmentLen(p, i); start != end {
			start += uint32(i) * uint32(p.Meta.Offload.SegmentSize)
			end = start + uint32(length) - uint32(p.Meta.SegmentHeader)
		}
	}
	flow := p.Meta.Flow
	if p.Meta.Shaped { // or it would pass for a retransmission of what the ingress has seen
		flow = ^flow
	}
	return labeller.Label(&aqm.Packet{
		Flow:    flow,
		Class:   int(p.Meta.Class),
		Size:    hdr.EthernetLen + length,
		Arrival: p.Meta.Arrival,
	}, start, end)
}
