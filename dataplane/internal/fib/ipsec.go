package fib

import (
	"net/netip"

	"github.com/prorata-router/prorata/hdr"
)

// IPsec holds the kernel's security policies that apply to transit packets (RFC 4301
// section 4.4.1). Each list is in the order that the kernel tries it.
type IPsec struct {
	Forward []Policy // the policies of "dir fwd"
	Out     []Policy // the policies of "dir out"

	// Hidden is set if the kernel will not list its policies. A 64-bit kernel shows them to a
	// 32-bit program only if it has a translator, and only x86 has one.
	Hidden bool
}

// InUse reports whether there may be any policy.
func (s *IPsec) InUse() bool { return s.Hidden || len(s.Forward)+len(s.Out) > 0 }

// A Policy is a selector of packets, and whether they need IPsec.
type Policy struct {
	From, To         netip.Prefix
	Protocol         uint8 // zero for any
	FromPort, ToPort PortSelector
	Bypass           bool // the packets may travel in clear
}

// A PortSelector matches the ports that equal Value in the bits of Mask.
type PortSelector struct{ Value, Mask uint16 }

func (s PortSelector) has(port uint16) bool { return (port^s.Value)&s.Mask == 0 }

// Covers reports whether a policy may require IPsec for a packet, or block it. Such a packet
// must not be forwarded in clear.
func (s *IPsec) Covers(ip hdr.IP) bool {
	return s.Hidden || requiresIPsec(s.Forward, ip) || requiresIPsec(s.Out, ip)
}

// requiresIPsec applies the first policy that matches. A packet that shows no ports, such
// as a later fragment, is treated cautiously: it matches a protecting policy for any ports,
// but not a bypass for certain ports.
func requiresIPsec(policies []Policy, ip hdr.IP) bool {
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
