package hdr

// Offsets in the IPv6 header (RFC 8200 section 3).
const (
	ipv6PayloadLength = 4
	ipv6NextHeader    = 6
	ipv6HopLimit      = 7
	ipv6Source        = 8
	ipv6Destination   = 24
)

// IPv6Len is the length of an IPv6 header without extension headers.
const IPv6Len = 40

// MinIPv6MTU is the size of packet that every IPv6 link must carry (RFC 8200
// section 5).
const MinIPv6MTU = 1280

type ipv6 []byte

func parseIPv6(b []byte) (IP, error) {
	if len(b) < IPv6Len {
		return nil, ErrTruncated
	}
	totalLen := IPv6Len + int(be.Uint16(b[ipv6PayloadLength:]))
	switch {
	case b[0]>>4 != 6:
		return nil, ErrVersion
	case totalLen > len(b):
		return nil, ErrTruncated
	case b[ipv6NextHeader] == protocolHopByHop && IPv6Len+ipv6(b[:totalLen]).hopByHopLen() > totalLen:
		return nil, ErrLength
	}
	return b[:totalLen], nil
}

// hopByHopLen returns the length that the hop-by-hop header claims.
func (h ipv6) hopByHopLen() int {
	if len(h) < IPv6Len+2 {
		return 8 // the least that it could be
	}
	return extensionLen(h[IPv6Len:])
}

// extensionLen returns an extension header's length. The field counts units of 8 bytes,
// without the first unit.
func extensionLen(header []byte) int { return (int(header[1]) + 1) * 8 }

// transport walks the extension headers (RFC 8200 section 4).
func (h ipv6) transport() transport {
	t := transport{protocol: h[ipv6NextHeader], offset: IPv6Len}
	for !t.laterFragment && isExtension(t.protocol) {
		header := h[t.offset:]
		if len(header) < 8 {
			t.protocol = protocolNone
			break
		}
		length := extensionLen(header)
		switch t.protocol {
		case protocolFragment:
			length, t.fragment, t.laterFragment = 8, true, be.Uint16(header[2:])>>3 != 0
			t.more, t.datagram = header[3]&1 != 0, be.Uint32(header[4:])
		case protocolAuth:
			length = (int(header[1]) + 2) * 4 // RFC 4302 section 2.2
		case protocolRouting:
			if segmentsLeft := header[3]; segmentsLeft > 0 {
				t.routing = t.offset
			}
		}
		if length > len(header) {
			t.protocol = protocolNone
			break
		}
		t.protocol, t.offset = header[0], t.offset+length
	}
	return t
}

func isExtension(protocol uint8) bool {
	switch protocol {
	case protocolHopByHop, protocolRouting, protocolFragment, protocolAuth, protocolDestination:
		return true
	}
	return false
}
