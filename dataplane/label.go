//go:build linux

package dataplane

import (
	"math/rand/v2"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
)

// newLabeller returns nil for a router that does not label.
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

// label gives a packet SURF's label. One from the core has its label already, so
// the core's flow table stays empty.
func (c *classifier) label(p *port.Packet) {
	start, end := hdr.IP(p.Bytes()).TCPData()
	p.Meta.Label = c.labeller.Label(&aqm.Packet{
		Flow:    p.Meta.Flow,
		Class:   int(p.Meta.Class),
		Size:    hdr.EthernetLen + p.Len(),
		Arrival: p.Meta.Arrival,
	}, start, end)
	p.Meta.Labelled = true
}
