package carrier

import (
	"slices"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
)

// Linux interprets these EtherTypes and option types itself, so a carrier cannot use them.
var (
	takenEtherTypes  = []hdr.EtherType{hdr.EtherTypeIPv4, hdr.EtherTypeIPv6, 0x0806, 0x8100, 0x88A8, 0x8847, 0x8848}
	takenIPv4Options = []uint8{0, 1, 7, 68, 130, 131, 134, 136, 137, 148}
	takenIPv6Options = []uint8{0, 1, 5, 7, 0x31}
)

// Validate returns an [*aqm.ConfigError] if a carrier has no room for the number of
// classes, or uses an EtherType or option type that is taken.
func Validate(c Carrier, classes int) error {
	const (
		firstEtherType = 0x0600 // below it, the field is a length
		discardBits    = 0xC0   // of an IPv6 option's type (RFC 8200 section 4.2)
	)
	switch c.Type {
	case None:
	case Shim:
		if c.EtherType < firstEtherType || slices.Contains(takenEtherTypes, c.EtherType) {
			return invalid("ethertype", "the shim needs an EtherType of its own; 0x88B5 is set aside for experiments")
		}
	case Option:
		if slices.Contains(takenIPv4Options, c.Option.IPv4) {
			return invalid("ipv4", "the option needs an IPv4 option type of its own; 222 is set aside for experiments")
		}
		if slices.Contains(takenIPv6Options, c.Option.IPv6) || c.Option.IPv6&discardBits != 0 {
			return invalid("ipv6", "the option needs an IPv6 option type of its own that routers skip; 0x3E is set aside for experiments")
		}
	case DSCP:
		if _, err := dscp.NewCarrier(classes); err != nil {
			return invalid("type", err.Error()+"; merge classes, or use the shim or option carrier")
		}
	default:
		return invalid("type", "unknown carrier; use shim, option or dscp")
	}
	return nil
}

func invalid(setting, problem string) error {
	return &aqm.ConfigError{Setting: setting, Problem: problem}
}
