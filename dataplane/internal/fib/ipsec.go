package fib

import (
	"net/netip"

	"github.com/prorata-router/prorata/hdr"
)

// IPsec is the kernel's security policies that bear on transit packets (RFC 4301
// section 4.4.1). Each list is in the order that the kernel tries it.
type IPsec struct {
	Forward []Policy // what a packet must have come in under
	Out     []Policy // what it must leave under
}

// A Policy selects packets.
type Policy struct {
	From, To         netip.Prefix
	Protocol         uint8 // zero for any
	FromPort, ToPort PortSelector
	Bypass           bool // the packets may travel in clear
}

// A PortSelector is the ports that agree with a value in the bits of a mask.
type PortSelector struct{ Value, Mask uint16 }

func (s PortSelector) has(port uint16) bool { return (port^s.Value)&s.Mask == 0 }

// Covers reports whether a packet may not be forwarded in clear.
func (s *IPsec) Covers(ip hdr.IP) bool { return forbids(s.Forward, ip) || forbids(s.Out, ip) }

// forbids errs on the safe side with a packet that shows no ports, such as a later
// fragment. A policy for some ports then holds it back, but does not let it pass.
func forbids(policies []Policy, ip hdr.IP) bool {
	source, destination := ip.Source(), ip.Destination()
	protocol, fromPort, toPort := ip.Ports()
	for i := range policies {
		p := &policies[i]
		if !p.From.Contains(source) || !p.To.Contains(destination) || p.Protocol != 0 && p.Protocol != protocol {
			continue
		}
		selected := p.FromPort.has(fromPort) && p.ToPort.has(toPort)
		if fromPort|toPort == 0 {
			selected = !p.Bypass || p.FromPort.Mask|p.ToPort.Mask == 0
		}
		if selected {
			return !p.Bypass
		}
	}
	return false
}
