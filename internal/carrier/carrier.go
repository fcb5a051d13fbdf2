// Package carrier holds the carriers' logic that the router and the simulator share: the
// largest count that each can hold, how it rounds, and how many bytes it adds. A carrier is
// the place in a packet where its virtual count travels between routers. The wire formats
// are in packages hdr and dscp.
//
// Package dataplane exports the type Carrier, so its logic is written as functions: a
// method would become part of the public API.
package carrier

import (
	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
)

// A Carrier is how virtual counts cross a link. Both ends must agree on it.
type Carrier struct {
	Type      Type
	EtherType hdr.EtherType // for Shim
	Option    hdr.Option    // for Option
}

// A Type is a place in the packet for the virtual count.
type Type string

// The types of carrier.
const (
	None   Type = ""
	Shim   Type = "shim"
	Option Type = "option"
	DSCP   Type = "dscp"
)

// MaxCount returns the largest virtual count that a queue may give a packet that
// leaves by the carrier.
func MaxCount(c Carrier) float64 {
	if c.Type == DSCP {
		return dscp.MaxCount
	}
	return aqm.MaxCount
}

// Length returns the bytes that the carrier adds to a packet.
func Length(c *Carrier, ip hdr.IP) int {
	switch c.Type {
	case Shim:
		return hdr.ShimLen
	case Option:
		return c.Option.Len(ip)
	default:
		return 0
	}
}

// Fits reports whether a packet's header has room for the carrier.
func Fits(c *Carrier, ip hdr.IP) bool { return c.Type != Option || c.Option.Fits(ip) }

// Accept validates a received stamp. A count that is out of range is clamped, and a label
// that is out of range is discarded.
func Accept(stamp hdr.Stamp) hdr.Stamp {
	accepted := hdr.Stamp{Count: min(max(stamp.Count, 1), aqm.MaxCount)}
	if stamp.Label >= -aqm.MaxLabel && stamp.Label <= aqm.MaxLabel { // false for NaN too
		accepted.Label, accepted.Labelled = stamp.Label, stamp.Labelled
	}
	return accepted
}

// Round rounds a count to one of the dscp carrier's levels, up or down so that the mean is
// kept. draw is a random number from 0 to 1.
func Round(levels *dscp.Carrier, count, draw float64) float64 {
	_, count, _ = levels.Decode(levels.Encode(0, count, draw))
	return count
}
