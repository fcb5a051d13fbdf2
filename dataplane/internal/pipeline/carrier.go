//go:build linux

package pipeline

import (
	"slices"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/stats"
)

// carriers moves virtual counts and labels between packets and their metadata.
//
// A count is trusted only if it arrives in the carrier that its input port is configured
// for. Any other carrier that this router knows may be forged. It is stripped, so that
// later routers cannot mistake it for one that this router wrote.
type carriers struct {
	byPort []carrier.Carrier

	shims   []hdr.EtherType // of all ports
	options []hdr.Option

	levels   *dscp.Carrier    // if any port uses it
	restored []dscp.Codepoint // by class, the codepoint that replaces the dscp carrier's
}

func newCarriers(config settings.Config) (c *carriers, err error) {
	c = &carriers{restored: settings.FirstCodepoints(config)}
	for _, p := range config.Ports {
		c.byPort = append(c.byPort, p.Carrier)
		switch p.Carrier.Type {
		case carrier.Shim:
			c.shims = append(c.shims, p.Carrier.EtherType)
		case carrier.Option:
			c.options = append(c.options, p.Carrier.Option)
		case carrier.DSCP:
			if c.levels, err = dscp.NewCarrier(len(config.Classes)); err != nil {
				return nil, err
			}
		case carrier.None:
		}
	}

	return c, nil
}

func (c *carriers) isShim(etherType hdr.EtherType) bool { return slices.Contains(c.shims, etherType) }

// stripShim takes the shim off a packet, and returns the type of what follows.
func (c *carriers) stripShim(p *port.Packet, etherType hdr.EtherType, counters *stats.Port) (hdr.EtherType, error) {
	if p.Len() < hdr.ShimLen {
		return 0, hdr.ErrTruncated
	}
	shim := hdr.Shim(p.Bytes())
	p.Strip(hdr.ShimLen)
	p.Meta.Shimmed = true

	if own := &c.byPort[p.Meta.In]; own.Type != carrier.Shim || own.EtherType != etherType {
		counters.CarriersIgnored++
		return shim.Type(), nil
	}
	stamp, err := shim.Stamp()
	if err == nil {
		acceptStamp(p, stamp, counters)
	}
	return shim.Type(), err
}

// stripFromIP takes the option and dscp carriers off an IP packet. It trusts only own, the
// input port's carrier. If it finds another option carrier, it writes that to foreign, so
// that the router can warn of the mismatch.
func (c *carriers) stripFromIP(p *port.Packet, own *carrier.Carrier, counters *stats.Port, foreign *carrier.Carrier) error {
	ip := hdr.IP(p.Bytes())
	switch own.Type {
	case carrier.Option:
		if own.Option.Present(ip) {
			stripped, stamp, err := own.Option.Strip(ip)
			if err != nil {
				p.Strip(p.Len() - len(stripped))
				return err
			}
			acceptStamp(p, stamp, counters)
			ip = stripped
		}
		own.Option.CorrectTooBig(ip)
	case carrier.DSCP:
		if class, count, ok := c.levels.Decode(dscp.Codepoint(ip.DSCP())); ok {
			p.Meta.Count, p.Meta.Carried = count, true
			ip.SetDSCP(uint8(c.restored[class]))
		}
	case carrier.None, carrier.Shim:
	}

	if option, found := hdr.FindOption(ip); found {
		*foreign = carrier.Carrier{Type: carrier.Option, Option: option}
	}
	for i := 0; i < len(c.options); i++ {
		if c.options[i].Present(ip) {
			ip, _, _ = c.options[i].Strip(ip)
			counters.CarriersIgnored++
			i = -1 // another may have been behind it
		}
	}
	p.Strip(p.Len() - len(ip))
	return nil
}

// acceptStamp copies a trusted count and label into the packet's metadata. A value that is
// out of range is corrected, and counted.
func acceptStamp(p *port.Packet, stamp hdr.Stamp, counters *stats.Port) {
	accepted := carrier.Accept(stamp)
	p.Meta.Count, p.Meta.Carried = accepted.Count, true
	p.Meta.Label, p.Meta.Labelled = accepted.Label, accepted.Labelled
	if accepted.Count != stamp.Count || accepted.Labelled != stamp.Labelled {
		counters.CarriersIgnored++
	}
}

// write puts the count into an IP packet, in the carrier of the port that it
// leaves by, and returns the EtherType of the result.
func (c *carriers) write(p *port.Packet) hdr.EtherType {
	ip, stamp := hdr.IP(p.Bytes()), hdr.Stamp{Count: p.Meta.Count, Label: p.Meta.Label, Labelled: p.Meta.Labelled}
	etherType, n := ip.EtherType(), int(p.Meta.CarrierLen)

	switch own := &c.byPort[p.Meta.Out]; {
	case own.Type == carrier.DSCP:
		const nearest = 0.5 // the queue stage has rounded it, unless a reload came since
		ip.SetDSCP(uint8(c.levels.Encode(int(p.Meta.Class), stamp.Count, nearest)))
	case n == 0: // the port has no carrier, or the packet has no room for it
	case own.Type == carrier.Shim:
		hdr.Shim(p.Prepend(n)).Set(stamp, etherType)
		return own.EtherType
	default:
		own.Option.Insert(p.Prepend(n), n, stamp)
	}
	return etherType
}
