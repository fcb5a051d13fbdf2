package hdr

import "net/netip"

// An ICMPKind is an error that a router reports, in either version of IP.
type ICMPKind uint8

// The kinds of error.
const (
	NoRoute ICMPKind = iota
	HostUnreachable
	Prohibited
	BeyondScope // of a link-local source
	TooBig
	TimeExceeded
)

// icmpCodes has the type and the code of each kind (RFC 792, 1812 and 4443).
var icmpCodes = [...]struct{ v4, v6 [2]uint8 }{
	NoRoute:         {v4: [2]uint8{3, 0}, v6: [2]uint8{1, 0}},
	HostUnreachable: {v4: [2]uint8{3, 1}, v6: [2]uint8{1, 3}},
	Prohibited:      {v4: [2]uint8{3, 13}, v6: [2]uint8{1, 1}},
	BeyondScope:     {v4: [2]uint8{3, 13}, v6: [2]uint8{1, 2}},
	TooBig:          {v4: [2]uint8{3, 4}, v6: [2]uint8{2, 0}},
	TimeExceeded:    {v4: [2]uint8{11, 0}, v6: [2]uint8{3, 0}},
}

const (
	icmpLen       = 8
	icmpMaxIPv4   = 576 // RFC 1812 section 4.3.2.3
	icmpTTL       = 64
	icmpCodepoint = 48 // CS6: RFC 1812 section 4.3.2.5
)

// An ICMPError is a report to the source of a packet that was dropped.
type ICMPError struct {
	Kind  ICMPKind
	MTU   int // of the next link, for TooBig
	About IP
}

// Allowed reports whether the packet may be answered: it is not itself an ICMP
// error, nor a later fragment, and it is from one host to one host (RFC 1812
// section 4.3.2.7, RFC 4443 section 2.4).
func (e *ICMPError) Allowed() bool {
	ip := e.About
	if !isUnicast(ip.Source()) || !isUnicast(ip.Destination()) {
		return false
	}
	t := ip.transport()
	if ip.Is4() {
		return !t.laterFragment && (t.protocol != protocolICMP || t.offset < len(ip) && isICMPQuery(ip[t.offset]))
	}
	const firstInformational, redirect = 128, 137
	return t.laterFragment || t.protocol != protocolICMPv6 ||
		t.offset < len(ip) && ip[t.offset] >= firstInformational && ip[t.offset] != redirect
}

func isUnicast(addr netip.Addr) bool { return addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast() }

func isICMPQuery(icmpType uint8) bool {
	switch icmpType {
	case 0, 8, 9, 10, 13, 14, 15, 16, 17, 18: // echo, router discovery, timestamp, information, mask
		return true
	}
	return false
}

// Len returns the length of the error, which quotes as much as it may.
func (e *ICMPError) Len() int {
	if e.About.Is4() {
		return min(IPv4Len+icmpLen+len(e.About), icmpMaxIPv4)
	}
	return min(IPv6Len+icmpLen+len(e.About), MinIPv6MTU)
}

// Write puts the error in a buffer of Len bytes. The address it comes from
// must be of the same version as the packet it is about.
func (e *ICMPError) Write(buffer []byte, from netip.Addr) IP {
	ip, fixedLen := IP(buffer), e.About.fixedLen()
	clear(ip[:fixedLen+icmpLen])
	message := ip[fixedLen:]
	copy(message[icmpLen:], e.About)
	if e.Kind == TooBig {
		be.PutUint32(message[4:], uint32(e.MTU))
	}

	source := from.As16()
	var pseudoHeader uint64
	if e.About.Is4() {
		ipv4(ip).setHeaderLen(IPv4Len)
		be.PutUint16(ip[ipv4Fragment:], dontFragment) // so it needs no ID (RFC 6864)
		ip[ipv4TTL], ip[ipv4Protocol] = icmpTTL, protocolICMP
		copy(ip[ipv4Source:], source[12:])
		copy(ip[ipv4Destination:], e.About[ipv4Source:ipv4Destination])
		copy(message, icmpCodes[e.Kind].v4[:])
	} else {
		ip[0] = 6 << 4
		ip[ipv6HopLimit], ip[ipv6NextHeader] = icmpTTL, protocolICMPv6
		copy(ip[ipv6Source:], source[:])
		copy(ip[ipv6Destination:], e.About[ipv6Source:ipv6Destination])
		copy(message, icmpCodes[e.Kind].v6[:])
		pseudoHeader = ip.pseudoHeader(transport{protocol: protocolICMPv6, offset: IPv6Len})
	}
	be.PutUint16(message[2:], ^fold(sum(pseudoHeader, message)))
	ip.SetDSCP(icmpCodepoint)
	ip.updateLength()
	return ip
}
