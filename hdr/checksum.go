package hdr

import "math/bits"

// sum adds b to a one's complement sum of 16-bit words (RFC 1071). Carries
// wrap around at any width, so it can take eight bytes at a time.
func sum(total uint64, b []byte) uint64 {
	var carry uint64
	for ; len(b) >= 32; b = b[32:] { // unrolled, so that the carry stays in the CPU's flag
		total, carry = bits.Add64(total, be.Uint64(b), carry)
		total, carry = bits.Add64(total, be.Uint64(b[8:]), carry)
		total, carry = bits.Add64(total, be.Uint64(b[16:]), carry)
		total, carry = bits.Add64(total, be.Uint64(b[24:]), carry)
	}
	for ; len(b) >= 8; b = b[8:] {
		total, carry = bits.Add64(total, be.Uint64(b), carry)
	}
	var rest uint64
	if len(b) >= 4 {
		rest, b = uint64(be.Uint32(b)), b[4:]
	}
	for i, octet := range b {
		rest += uint64(octet) << (8 * (1 - i%2))
	}
	total, carry = bits.Add64(total, rest, carry)
	return total + carry
}

// fold reduces a sum to 16 bits.
func fold(total uint64) uint16 {
	low, carry := bits.Add32(uint32(total), uint32(total>>32), 0)
	low += carry
	low = low>>16 + low&0xFFFF
	return uint16(low + low>>16)
}

// A PartialChecksum locates a transport checksum under checksum offload (Linux's
// CHECKSUM_PARTIAL). The sender has put only the pseudo-header's sum in the field, and left
// the rest to its network card.
type PartialChecksum struct {
	Start  int // where summing starts, from the start of the IP header
	Offset int // of the field, from Start
}

// Within reports whether the field lies in the payload of the packet.
func (c PartialChecksum) Within(ip IP) bool {
	var start int
	if ip.Is4() {
		start = ipv4(ip).headerLen()
	} else {
		start = ipv6(ip).transport().offset // or Finish could overwrite an extension header
	}
	return c.Start >= start && c.Offset >= 0 && c.Start+c.Offset+2 <= len(ip)
}

// Finish computes the checksum, as the card would have. It does nothing unless
// the field is Within the packet.
func (c PartialChecksum) Finish(ip IP) {
	if !c.Within(ip) {
		return
	}
	checksum := ^fold(sum(0, ip[c.Start:]))
	if checksum == 0 {
		checksum = 0xFFFF // to UDP, 0 means that there is none (RFC 768)
	}
	be.PutUint16(ip[c.Start+c.Offset:], checksum)
}

// Unfinished detects checksum offload in a packet that came without offload metadata, as
// from XDP. It looks for a TCP or UDP checksum field that holds only the pseudo-header's
// sum, also inside VXLAN and IP in IP. If that sum happens to be the correct checksum too,
// Finish leaves it unchanged.
func (ip IP) Unfinished() (PartialChecksum, bool) {
	t := ip.transport()
	if start := ip.innerOffset(t); start != 0 {
		if inner, err := ParseIP(ip[start:], ip[start:].EtherType()); err == nil && start+len(inner) == len(ip) {
			if c, ok := inner.partialChecksum(inner.transport()); ok {
				return PartialChecksum{Start: start + c.Start, Offset: c.Offset}, true
			}
		}
	}
	return ip.partialChecksum(t)
}

func (ip IP) partialChecksum(t transport) (PartialChecksum, bool) {
	c := PartialChecksum{Start: t.offset, Offset: udpChecksum}
	if t.protocol == protocolTCP {
		c.Offset = tcpChecksum
	} else if t.protocol != protocolUDP {
		return c, false
	}
	return c, !t.fragment && c.Within(ip) && be.Uint16(ip[c.Start+c.Offset:]) == fold(ip.pseudoHeader(t))
}
