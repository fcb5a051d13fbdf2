package hdr

import (
	"errors"
	"net/netip"
)

// The ways in which a packet can be malformed. They are returned as they are,
// never wrapped.
var (
	ErrTruncated = errors.New("packet is cut short")
	ErrVersion   = errors.New("wrong IP version")
	ErrLength    = errors.New("impossible length field")
	ErrChecksum  = errors.New("wrong header checksum")
)

// IP protocol numbers.
const (
	protocolHopByHop    = 0
	protocolICMP        = 1
	protocolTCP         = 6
	protocolUDP         = 17
	protocolRouting     = 43
	protocolFragment    = 44
	protocolAuth        = 51
	protocolICMPv6      = 58
	protocolNone        = 59
	protocolDestination = 60
	protocolSCTP        = 132
)

// MaxIPLength is the largest value of IPv4's total length, and of IPv6's payload length. It
// also bounds a GSO super-packet.
const MaxIPLength = 0xFFFF

// IP is a valid IPv4 or IPv6 packet, from its header to its last byte.
type IP []byte

// ParseIP validates the payload of a frame of the given type (RFC 1812 section
// 5.2.2), and returns it without any link padding.
func ParseIP(payload []byte, etherType EtherType) (IP, error) {
	switch etherType {
	case EtherTypeIPv4:
		return parseIPv4(payload)
	case EtherTypeIPv6:
		return parseIPv6(payload)
	default:
		return nil, ErrVersion
	}
}

// Is4 reports whether the packet is IPv4.
func (ip IP) Is4() bool { return ip[0]>>4 == 4 }

// EtherType returns the type of a frame that holds the packet.
func (ip IP) EtherType() EtherType {
	if ip.Is4() {
		return EtherTypeIPv4
	}
	return EtherTypeIPv6
}

// Source returns the source address.
func (ip IP) Source() netip.Addr {
	if ip.Is4() {
		return netip.AddrFrom4([4]byte(ip[ipv4Source:]))
	}
	return netip.AddrFrom16([16]byte(ip[ipv6Source:]))
}

// Destination returns the destination address.
func (ip IP) Destination() netip.Addr {
	if ip.Is4() {
		return netip.AddrFrom4([4]byte(ip[ipv4Destination:]))
	}
	return netip.AddrFrom16([16]byte(ip[ipv6Destination:]))
}

// Routable reports whether a router may forward packets from the source, and to the
// destination (RFC 1812 section 5.3.7, RFC 4291 section 2.5). Like Linux, it allows IPv4
// link-local addresses, because clouds route them.
func (ip IP) Routable() (source, destination bool) {
	if ip.Is4() {
		return routable4(ip[ipv4Source]), routable4(ip[ipv4Destination])
	}
	return routable6(ip.Source()), routable6(ip.Destination())
}

func routable4(network uint8) bool {
	const loopback, firstMulticast = 127, 224 // class E follows multicast
	return network != 0 && network != loopback && network < firstMulticast
}

func routable6(addr netip.Addr) bool { return addr.Is4In6() || addr.IsGlobalUnicast() }

// HasOptions reports whether the packet has IPv4 options, or IPv6 hop-by-hop ones.
func (ip IP) HasOptions() bool {
	if ip.Is4() {
		return ip[0] != 4<<4|IPv4Len/4
	}
	return ip[ipv6NextHeader] == protocolHopByHop
}

// TTL returns the time to live, or the hop limit.
func (ip IP) TTL() uint8 {
	if ip.Is4() {
		return ip[ipv4TTL]
	}
	return ip[ipv6HopLimit]
}

// DecrementTTL lowers IPv4's time to live or IPv6's hop limit by one, and updates IPv4's
// header checksum.
func (ip IP) DecrementTTL() {
	if !ip.Is4() {
		ip[ipv6HopLimit]--
		return
	}
	// This is ipv4.setWord for a word that falls by 0x100 (RFC 1624).
	h := (*[IPv4Len]byte)(ip)
	total := uint32(^be.Uint16(h[ipv4Checksum:])) + 0xFEFF
	h[ipv4TTL]--
	be.PutUint16(h[ipv4Checksum:], ^uint16(total+total>>16))
}

// DSCP returns the six bits of the codepoint.
func (ip IP) DSCP() uint8 {
	if ip.Is4() {
		return ip[1] >> 2
	}
	return uint8(be.Uint16(ip)>>6) & 0x3F
}

// SetDSCP changes the codepoint, and keeps the ECN bits.
func (ip IP) SetDSCP(codepoint uint8) {
	word, field := be.Uint16(ip), uint16(codepoint&0x3F)
	if ip.Is4() {
		ipv4(ip).setWord(0, word&^(0x3F<<2)|field<<2)
	} else {
		be.PutUint16(ip, word&^(0x3F<<6)|field<<6)
	}
}

// ECN returns the two ECN bits.
func (ip IP) ECN() uint8 {
	if ip.Is4() {
		return ip[1] & 3
	}
	return ip[1] >> 4 & 3
}

// MarkCE sets the ECN bits to "congestion experienced".
func (ip IP) MarkCE() {
	if ip.Is4() {
		ipv4(ip).setWord(0, be.Uint16(ip)|3)
	} else {
		ip[1] |= 3 << 4
	}
}

// FlowHash returns a hash of the addresses, the protocol and, for TCP and UDP,
// the ports. Fragments are hashed without ports, since only the first has any.
func (ip IP) FlowHash() uint32 {
	const golden = 0x9E3779B97F4A7C15 // 2^64 over the golden ratio

	var hash uint64
	var t transport
	if ip.Is4() {
		h := (*[IPv4Len]byte)(ip)
		hash = be.Uint64(h[ipv4Source:]) * golden
		hash ^= hash >> 32
		t.protocol, t.offset = h[ipv4Protocol], ipv4(h[:]).headerLen()
		t.fragment = be.Uint16(h[ipv4Fragment:])&(moreFragments|fragmentOffset) != 0
	} else {
		for b := ip.addresses(); len(b) >= 8; b = b[8:] {
			hash = (hash ^ be.Uint64(b)) * golden
			hash ^= hash >> 32
		}
		t = ipv6(ip).transport()
	}
	if !t.fragment {
		hash ^= uint64(t.protocol) << 32
		if (t.protocol == protocolTCP || t.protocol == protocolUDP) && t.offset+4 <= len(ip) {
			hash ^= uint64(be.Uint32(ip[t.offset : t.offset+4]))
		}
	}
	return uint32(hash * golden >> 32)
}

// Ports returns the upper-layer protocol, and its ports. They are zero unless it
// is TCP, UDP or SCTP, and its header is in this packet.
func (ip IP) Ports() (protocol uint8, source, destination uint16) {
	t := ip.transport()
	if t.laterFragment || t.offset+4 > len(ip) || t.protocol != protocolTCP && t.protocol != protocolUDP && t.protocol != protocolSCTP {
		return t.protocol, 0, 0
	}
	return t.protocol, be.Uint16(ip[t.offset:]), be.Uint16(ip[t.offset+2:])
}

// addresses returns the source and the destination, which are adjacent.
func (ip IP) addresses() []byte {
	if ip.Is4() {
		return ip[ipv4Source:IPv4Len]
	}
	return ip[ipv6Source:IPv6Len]
}

// fixedLen returns the length of the header without options or extensions.
func (ip IP) fixedLen() int {
	if ip.Is4() {
		return IPv4Len
	}
	return IPv6Len
}

// updateLength writes the packet's length into its header, and recomputes IPv4's checksum.
func (ip IP) updateLength() {
	if ip.Is4() {
		be.PutUint16(ip[ipv4TotalLength:], uint16(len(ip)))
		ipv4(ip).setChecksum()
	} else {
		be.PutUint16(ip[ipv6PayloadLength:], uint16(len(ip)-IPv6Len))
	}
}

// A transport locates the upper-layer header. With no more than four fields in
// either struct, the compiler keeps it in registers.
type transport struct {
	protocol uint8
	offset   int // at most the packet's length
	routing  int // offset of an IPv6 routing header with segments left, or 0
	fragmentInfo
}

// fragmentInfo says whether a packet is a fragment, and of which datagram.
type fragmentInfo struct {
	fragment      bool   // the packet is a fragment
	laterFragment bool   // it is not the first fragment, so it has no transport header
	more          bool   // it is not the last fragment
	datagram      uint32 // the datagram's identification
}

func (ip IP) transport() transport {
	if ip.Is4() {
		return ipv4(ip).transport()
	}
	return ipv6(ip).transport()
}

// pseudoHeader returns the sum that a transport checksum starts from.
func (ip IP) pseudoHeader(t transport) uint64 {
	total := uint64(t.protocol) + uint64(len(ip)-t.offset)

	// The pseudo-header has the final destination (RFC 8200 section 8.1). Both kinds of
	// routing header in use, types 2 and 4, list that address first.
	if first := t.routing + 8; t.routing != 0 && first+16 <= t.offset {
		return sum(sum(total, ip[ipv6Source:ipv6Destination]), ip[first:first+16])
	}
	return sum(total, ip.addresses())
}
