package carrier

import (
	"math/rand/v2"

	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
)

// A Link models a carrier for the simulator, whose packets have no bytes. It treats them
// all as IPv4.
type Link struct {
	Length int // the bytes that the carrier adds to each packet

	kind   Type
	levels *dscp.Carrier
	random *rand.Rand
}

// NewLink returns a link for the given carrier and number of classes.
func NewLink(c Carrier, classes int, random *rand.Rand) (l Link, err error) {
	plainIPv4 := hdr.IP{0: 0x45, 19: 0} // version 4, with a header of 20 bytes
	l = Link{Length: Length(&c, plainIPv4), kind: c.Type, random: random}
	if c.Type == DSCP {
		l.levels, err = dscp.NewCarrier(classes)
	}
	return l, err
}

// Cross takes the count that a packet is sent with. It returns the count that the next
// router reads, and whether the packet keeps its label.
func (l *Link) Cross(count float64) (received float64, keepsLabel bool) {
	switch l.kind {
	case None:
		return 1, false
	case DSCP:
		return Round(l.levels, count, l.random.Float64()), false
	default: // the shim and the option hold the same stamp
		var wire [hdr.ShimLen]byte
		hdr.Shim(wire[:]).Set(hdr.Stamp{Count: count}, hdr.EtherTypeIPv4)
		stamp, _ := hdr.Shim(wire[:]).Stamp()
		return Accept(stamp).Count, true
	}
}
