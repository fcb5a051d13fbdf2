package hdr

// CorrectTooBig adjusts an ICMP "packet too big" error that an ordinary router sent about a
// packet with this option. The host does not know of the option, so the reported MTU is
// lowered by the option's length. The quoted option is then overwritten with padding, so
// that no other router lowers it again. Any other packet is left alone.
func (o Option) CorrectTooBig(ip IP) {
	t, codes, protocol := ip.transport(), icmpCodes[TooBig].v6, uint8(protocolICMPv6)
	if ip.Is4() {
		codes, protocol = icmpCodes[TooBig].v4, protocolICMP
	}
	message, n := ip[t.offset:], o.Len(ip)
	if t.protocol != protocol || t.fragment || len(message) < icmpLen+ip.fixedLen()+n || [2]uint8(message) != codes {
		return
	}
	quoted, mtu := message[icmpLen:], int(be.Uint16(message[6:]))
	if quoted.Is4() != ip.Is4() || mtu <= n || !o.Present(quoted) {
		return
	}

	// The checksum is updated, not computed, so that a wrong one stays wrong.
	changed := message[4 : icmpLen+ip.fixedLen()+n]
	before := fold(sum(0, changed))
	be.PutUint16(message[6:], uint16(mtu-n))
	if ip.Is4() {
		nops := uint16(optionNOP)<<8 | optionNOP
		for i := 0; i < n; i += 2 {
			ipv4(quoted).setWord(IPv4Len+i, nops)
		}
	} else {
		const padN = 1
		quoted[IPv6Len+2] = padN
	}
	be.PutUint16(message[2:], ^fold(uint64(^be.Uint16(message[2:]))+uint64(^before)+uint64(fold(sum(0, changed)))))
}
