package hdr

// Offsets in the IPv4 header (RFC 791 section 3.1).
const (
	ipv4TotalLength = 2
	ipv4ID          = 4
	ipv4Fragment    = 6
	ipv4TTL         = 8
	ipv4Protocol    = 9
	ipv4Checksum    = 10
	ipv4Source      = 12
	ipv4Destination = 16
)

const (
	// IPv4Len is the length of an IPv4 header without options.
	IPv4Len = 20

	ipv4MaxLen = 60 // with the most options
)

// Parts of the word at ipv4Fragment.
const (
	dontFragment   = 0x4000
	moreFragments  = 0x2000
	fragmentOffset = 0x1FFF // in units of 8 bytes
)

type ipv4 []byte

func parseIPv4(b []byte) (IP, error) {
	if len(b) < IPv4Len {
		return nil, ErrTruncated
	}
	headerLen, totalLen := ipv4(b).headerLen(), int(be.Uint16(b[ipv4TotalLength:ipv4ID]))
	switch {
	case b[0]>>4 != 4:
		return nil, ErrVersion
	case headerLen < IPv4Len:
		return nil, ErrLength
	case headerLen > len(b):
		return nil, ErrTruncated
	case !ipv4(b).checksumValid():
		return nil, ErrChecksum
	case totalLen < headerLen:
		return nil, ErrLength
	case totalLen > len(b):
		return nil, ErrTruncated
	}
	return b[:totalLen], nil
}

func (h ipv4) headerLen() int { return int(h[0]&0x0F) * 4 }

// checksumValid verifies the header checksum. A correct header sums to all ones in either
// byte order, so the usual header is read as little-endian, which most CPUs load faster.
func (h ipv4) checksumValid() bool {
	if h.headerLen() > IPv4Len {
		return fold(sum(0, h[:h.headerLen()])) == 0xFFFF
	}
	w := (*[IPv4Len]byte)(h)
	return fold(uint64(le.Uint32(w[:]))+uint64(le.Uint32(w[4:]))+uint64(le.Uint32(w[8:]))+uint64(le.Uint32(w[12:]))+uint64(le.Uint32(w[16:]))) == 0xFFFF
}

func (h ipv4) setHeaderLen(n int) { h[0] = 4<<4 | uint8(n/4) }

func (h ipv4) setChecksum() {
	be.PutUint16(h[ipv4Checksum:], 0)
	be.PutUint16(h[ipv4Checksum:], ^fold(sum(0, h[:h.headerLen()])))
}

// setWord changes 16 bits and updates the checksum by RFC 1624 equation 3:
// HC' = ~(~HC + ~m + m').
func (h ipv4) setWord(offset int, word uint16) {
	total := uint64(^be.Uint16(h[ipv4Checksum:])) + uint64(^be.Uint16(h[offset:])) + uint64(word)
	be.PutUint16(h[offset:], word)
	be.PutUint16(h[ipv4Checksum:], ^fold(total))
}

func (h ipv4) transport() transport {
	word := be.Uint16(h[ipv4Fragment:])
	return transport{
		protocol: h[ipv4Protocol],
		offset:   h.headerLen(),
		fragmentInfo: fragmentInfo{
			fragment:      word&(moreFragments|fragmentOffset) != 0,
			laterFragment: word&fragmentOffset != 0,
			more:          word&moreFragments != 0,
			datagram:      uint32(be.Uint16(h[ipv4ID:])),
		},
	}
}
