package hdr

import "bytes"

// Follows reports whether a TCP segment and the one before it could have been split
// from one super-packet, so that coalescing them as GRO does loses nothing. It does
// not look at their checksums.
func (ip IP) Follows(previous IP) bool {
	t := previous.transport()
	if t.protocol != protocolTCP || t.fragment || len(ip) > len(previous) || len(ip) <= t.offset+tcpLen {
		return false
	}
	tcp, before := ip[t.offset:], previous[t.offset:]
	headerLen := int(before[tcpDataOffset]>>4) * 4

	return headerLen >= tcpLen && headerLen < len(tcp) &&
		ip.sameIPHeaders(previous[:t.offset]) &&
		be.Uint32(tcp) == be.Uint32(before) && // the ports
		be.Uint32(tcp[tcpSequence:]) == be.Uint32(before[tcpSequence:])+uint32(len(before)-headerLen) &&
		bytes.Equal(tcp[tcpSequence+4:tcpFlags], before[tcpSequence+4:tcpFlags]) &&
		before[tcpFlags]&^(tcpECE|tcpCWR) == tcpACK &&
		tcp[tcpFlags]&^(tcpFIN|tcpPSH) == before[tcpFlags]&^tcpCWR &&
		bytes.Equal(tcp[tcpFlags+1:tcpChecksum], before[tcpFlags+1:tcpChecksum]) &&
		bytes.Equal(tcp[tcpChecksum+2:headerLen], before[tcpChecksum+2:headerLen])
}

// sameIPHeaders reports whether the packet starts with the given IP headers, except for the
// lengths, the checksum, and an IPv4 ID that is one higher.
func (ip IP) sameIPHeaders(header []byte) bool {
	if !IP(header).Is4() {
		return be.Uint32(ip) == be.Uint32(header) && bytes.Equal(ip[ipv6NextHeader:len(header)], header[ipv6NextHeader:])
	}
	return be.Uint16(ip) == be.Uint16(header) &&
		be.Uint16(ip[ipv4ID:]) == be.Uint16(header[ipv4ID:])+1 &&
		be.Uint32(ip[ipv4Fragment:]) == be.Uint32(header[ipv4Fragment:]) && // with the TTL and the protocol
		bytes.Equal(ip[ipv4Source:len(header)], header[ipv4Source:])
}

// Coalesce appends the payload of a segment that Follows the last one in a TCP
// super-packet, which must have the capacity. Call [Segments.WriteRun] on the final
// result to correct its lengths and its checksum.
func (ip IP) Coalesce(next IP) IP {
	tcp := ip.transport().offset
	ip[tcp+tcpFlags] |= next[tcp+tcpFlags]
	return append(ip, next[tcp+int(next[tcp+tcpDataOffset]>>4)*4:]...)
}

// TransportSumsRight reports whether the TCP or UDP checksum of an unfragmented packet is
// correct. The checksum must not be partial.
func (ip IP) TransportSumsRight() bool {
	t := ip.transport()
	return fold(sum(ip.pseudoHeader(t), ip[t.offset:])) == 0xFFFF
}
