package hdr

// The bytes that the option carrier adds.
const (
	optionLenIPv4 = 2 + stampLen // type and length, then the stamp
	optionLenIPv6 = 16           // hop-by-hop headers grow in units of 8
)

// An Option is the carrier that is an IPv4 option or an IPv6 hop-by-hop option,
// of the given types.
//
// It is always the first option. In IPv6 its data is padded with zeros so that
// it adds exactly 16 bytes, with or without a new header around it. So the
// packet's own options keep their alignment, and Strip restores it to the byte.
type Option struct {
	IPv4, IPv6 uint8
}

// Len returns how many bytes the option adds to a packet of this version.
func (Option) Len(ip IP) int {
	if ip.Is4() {
		return optionLenIPv4
	}
	return optionLenIPv6
}

// Fits reports whether the packet's header and length field have room for the
// option.
func (Option) Fits(ip IP) bool {
	if ip.Is4() {
		return ipv4(ip).headerLen()+optionLenIPv4 <= ipv4MaxLen && len(ip)+optionLenIPv4 <= MaxIPLength
	}
	const longestHeader = 256 * 8
	if ip[ipv6NextHeader] == protocolHopByHop && ipv6(ip).hopByHopLen()+optionLenIPv6 > longestHeader {
		return false
	}
	return len(ip)-IPv6Len+optionLenIPv6 <= MaxIPLength
}

// Insert adds the option to a packet that it Fits. The buffer holds n spare
// bytes and then the packet, where n is the option's Len.
func (o Option) Insert(buffer []byte, n int, stamp Stamp) IP {
	old, ip := IP(buffer[n:]), IP(buffer)

	var option []byte
	switch {
	case old.Is4():
		copy(ip, old[:IPv4Len])
		ipv4(ip).setHeaderLen(ipv4(ip).headerLen() + n)
		option = ip[IPv4Len : IPv4Len+n]
		option[0], option[1] = o.IPv4, optionLenIPv4
	case old[ipv6NextHeader] == protocolHopByHop:
		copy(ip, old[:IPv6Len+2])
		ip[IPv6Len+1] += optionLenIPv6 / 8
		option = ip[IPv6Len+2:][:n]
		option[0], option[1] = o.IPv6, optionLenIPv6-2
	default:
		copy(ip, old[:IPv6Len])
		ip[IPv6Len], ip[IPv6Len+1] = ip[ipv6NextHeader], optionLenIPv6/8-1
		ip[ipv6NextHeader] = protocolHopByHop
		option = ip[IPv6Len+2:][:n-2]
		option[0], option[1] = o.IPv6, optionLenIPv6-4
	}
	clear(option[2:])
	stamp.write(option[2:])
	ip.updateLength()
	return ip
}

// Present reports whether the packet's first option is this carrier.
func (o Option) Present(ip IP) bool {
	if ip.Is4() {
		return ipv4(ip).headerLen() >= IPv4Len+optionLenIPv4 && ip[IPv4Len] == o.IPv4 && ip[IPv4Len+1] == optionLenIPv4
	}
	if ip[ipv6NextHeader] != protocolHopByHop || ip[IPv6Len+2] != o.IPv6 {
		return false
	}
	headerLen, dataLen := ipv6(ip).hopByHopLen(), ip[IPv6Len+3]
	if headerLen == optionLenIPv6 {
		// Stripping the header must not uncover another: it would not have
		// been validated.
		return dataLen == optionLenIPv6-4 && ip[IPv6Len] != protocolHopByHop
	}
	return headerLen > optionLenIPv6 && dataLen == optionLenIPv6-2
}

// FindOption returns the carrier that a packet's first option seems to be, by
// its length and its version. Only the type for the packet's version of IP is set.
func FindOption(ip IP) (o Option, found bool) {
	var version int
	switch {
	case ip.Is4() && ipv4(ip).headerLen() > IPv4Len:
		o.IPv4, version = ip[IPv4Len], IPv4Len+2
	case !ip.Is4() && ip[ipv6NextHeader] == protocolHopByHop:
		o.IPv6, version = ip[IPv6Len+2], IPv6Len+4
	default:
		return Option{}, false
	}
	return o, o.IPv4|o.IPv6 > optionNOP && o.Present(ip) && ip[version] == stampVersion
}

// Strip removes an option that is Present. The packet that it returns ends
// where the old one did. The error is ErrStampVersion or nil; the option is
// removed either way.
func (Option) Strip(ip IP) (IP, Stamp, error) {
	var stripped IP
	data := IPv6Len + 4
	if ip.Is4() {
		data = IPv4Len + 2
	}
	stamp, err := readStamp(ip[data:])

	switch {
	case ip.Is4():
		ipv4(ip).setHeaderLen(ipv4(ip).headerLen() - optionLenIPv4)
		stripped = ip[optionLenIPv4:]
		copy(stripped, ip[:IPv4Len])
	case ipv6(ip).hopByHopLen() > optionLenIPv6:
		ip[IPv6Len+1] -= optionLenIPv6 / 8
		stripped = ip[optionLenIPv6:]
		copy(stripped, ip[:IPv6Len+2])
	default:
		ip[ipv6NextHeader] = ip[IPv6Len]
		stripped = ip[optionLenIPv6:]
		copy(stripped, ip[:IPv6Len])
	}
	stripped.updateLength()
	return stripped, stamp, err
}
