package hdr

import "cmp"

const (
	protocolIPIP = 4
	protocolIPv6 = 41
	protocolGRE  = 47

	greChecksumOrSequence = 0x90 // flags that would need a new value in each segment
)

// SegmentTunnel is Segment for a TCP or UDP super-packet inside a tunnel: UDP (such as
// VXLAN), GRE or IP in IP. It finds the inner packet from the position of the partial
// checksum.
func SegmentTunnel(ip IP, size int, checksum PartialChecksum) (Segments, bool) {
	outer := ip.transport()
	first := outer.offset // where the inner packet can start
	switch {
	case outer.fragment || !checksum.Within(ip):
		return Segments{}, false
	case outer.protocol == protocolUDP:
		first += udpLen
	case outer.protocol == protocolGRE && outer.offset < len(ip) && ip[outer.offset]&greChecksumOrSequence == 0:
	case outer.protocol != protocolIPIP && outer.protocol != protocolIPv6:
		return Segments{}, false
	}

	for start := checksum.Start - IPv4Len; start >= max(first, checksum.Start-ipv4MaxLen); start -= 4 {
		inner, err := ParseIP(ip[start:], ip[start:].EtherType())
		if err != nil || len(inner) != len(ip)-start || start%2 != 0 {
			continue
		}
		s, ok := Segment(inner, size)
		if s.tunnel, s.outer = ip[:start], outer; ok && s.Checksum() == checksum {
			return s, true
		}
	}
	return Segments{}, false
}

// writeTunnelHeaders writes the outer headers in front of segment i, which is already in
// the buffer.
func (s *Segments) writeTunnelHeaders(ip IP, i int) {
	copy(ip, s.tunnel)
	ip.setSegmentID(i)
	if s.outer.protocol != protocolUDP {
		return
	}
	udp := ip[s.outer.offset:]
	be.PutUint16(udp[udpLength:], uint16(len(udp)))
	if be.Uint16(udp[udpChecksum:]) == 0 {
		return // the tunnel uses none
	}

	// Once finished, the inner header and payload will sum to the complement of
	// what their checksum field holds now. So they need not be read.
	inner := s.Checksum()
	be.PutUint16(udp[udpChecksum:], 0)
	total := uint64(fold(sum(ip.pseudoHeader(s.outer), ip[s.outer.offset:inner.Start]))) + uint64(^be.Uint16(ip[inner.Start+inner.Offset:]))
	be.PutUint16(udp[udpChecksum:], cmp.Or(^fold(total), 0xFFFF))
}

// innerOffset returns where the inner packet starts, if the packet is IP in IP, or VXLAN on
// a usual port. Otherwise it returns 0.
func (ip IP) innerOffset(t transport) int {
	const (
		vxlanPort, linuxVXLANPort = 4789, 8472
		vxlanLen                  = 8
	)
	inVXLAN := t.offset + udpLen + vxlanLen + EthernetLen
	switch {
	case t.fragment:
	case (t.protocol == protocolIPIP || t.protocol == protocolIPv6) && t.offset < len(ip):
		return t.offset
	case t.protocol == protocolUDP && inVXLAN < len(ip):
		if port := be.Uint16(ip[t.offset+2:]); port == vxlanPort || port == linuxVXLANPort {
			return inVXLAN
		}
	}
	return 0
}
