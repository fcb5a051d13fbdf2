//go:build linux

package dataplane

import (
	"math/rand/v2"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
)

// newLabeller returns the router's SURF labeller, or nil if the router does not label.
func newLabeller(config Config, random *rand.Rand) (*aqm.Labeller, error) {
	if config.LabelFlows == 0 {
		return nil, nil
	}
	shares := make([]aqm.Share, len(config.Classes))
	for i, class := range config.Classes {
		shares[i] = class.Share()
	}
	return aqm.NewLabeller(shares, config.LabelFlows, random)
}

// label computes SURF's label for a packet, or for segment i of a super-packet. It is not
// called for packets that arrive labelled, so a core router's flow table stays empty.
func label(labeller *aqm.Labeller, p *port.Packet, i int) float32 {
	length := p.Len()
	start, end := hdr.IP(p.Bytes()).TCPData()
	if p.Meta.Offload.GSO != port.NoGSO {
		if length = segmentLen(p, i); start != end {
			start += uint32(i) * uint32(p.Meta.Offload.SegmentSize)
			end = start + uint32(length) - uint32(p.Meta.SegmentHeader)
		}
	}
	return labeller.Label(&aqm.Packet{
		Flow:    p.Meta.Flow,
		Class:   int(p.Meta.Class),
		Size:    hdr.EthernetLen + length,
		Arrival: p.Meta.Arrival,
	}, start, end)
}
