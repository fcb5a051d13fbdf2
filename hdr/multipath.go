package hdr

// MultipathHash returns the hash by which a router chooses among equal-cost paths. As in
// Linux, it always covers the addresses. If ports is true, it also covers the protocol and
// the TCP or UDP ports. Otherwise it also covers IPv6's flow label and protocol.
//
// An ICMP error hashes as a reply to the packet that it quotes. Where several servers
// share an address, it then reaches the one that sent that packet (RFC 7690).
func (ip IP) MultipathHash(ports bool) uint32 {
	const golden, flowLabel = 0x9E3779B97F4A7C15, 1<<20 - 1

	quoted, reversed := ip.quotedByError()
	if reversed {
		ip = quoted
	}
	t, addresses := ip.transport(), ip.addresses()
	ends := [2][]byte{addresses[:len(addresses)/2], addresses[len(addresses)/2:]}

	var hash uint64
	var port [2]uint64
	switch {
	case ports && !t.fragment:
		if hash = uint64(t.protocol); (t.protocol == protocolTCP || t.protocol == protocolUDP) && t.offset+4 <= len(ip) {
			port = [2]uint64{uint64(be.Uint16(ip[t.offset:])), uint64(be.Uint16(ip[t.offset+2:]))}
		}
	case !ports && !ip.Is4():
		hash = uint64(be.Uint32(ip)&flowLabel)<<8 | uint64(t.protocol)
	}
	for i := range ends {
		if reversed {
			i = 1 - i
		}
		for b := ends[i]; len(b) > 0; b = b[4:] {
			hash = (hash ^ port[i]<<32 ^ uint64(be.Uint32(b))) * golden
			hash ^= hash >> 32
		}
	}
	return uint32(hash)
}

// quotedByError returns the start of the packet that an ICMP error is about.
func (ip IP) quotedByError() (quoted IP, ok bool) {
	const firstInformational = 128 // RFC 4443 section 2.1

	t := ip.transport()
	if t.fragment || len(ip) < t.offset+icmpLen+ip.fixedLen() {
		return nil, false
	}
	quoted = ip[t.offset+icmpLen:]
	if ip.Is4() {
		return quoted, t.protocol == protocolICMP && !isICMPQuery(ip[t.offset]) && quoted.Is4()
	}
	return quoted, t.protocol == protocolICMPv6 && ip[t.offset] < firstInformational && !quoted.Is4()
}
