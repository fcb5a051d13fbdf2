package hdr

import "cmp"

const (
	protocolIPIP = 4
	protocolIPv6 = 41
	protocolGRE  = 47

	greChecksumOrSequence = 0x90 // flags that would need a new value in each segment
)

// SegmentTunnel is Segment for a TCP or UDP super-packet inside a tunnel: UDP
// (such as VXLAN), GRE or IP in IP. Only the unfinished checksum tells where it is.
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

	for start := checksum.Start - ipv4Len; start >= max(first, checksum.Start-ipv4MaxLen); start -= 4 {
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

// wrap puts the tunnel's headers before segment i, which is in place.
func (s *Segments) wrap(ip IP, i int) {
	copy(ip, s.tunnel)
	ip.renumber(i)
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

// tunnelled returns where the packet within would start, if the headers are those
// of IP in IP or of VXLAN on a usual port. Otherwise it returns 0.
func (ip IP) tunnelled(t transport) int {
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
