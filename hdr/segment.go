package hdr

// Offsets in the TCP header (RFC 9293 section 3.1), and its flags.
const (
	tcpSequence   = 4
	tcpDataOffset = 12
	tcpFlags      = 13
	tcpChecksum   = 16
	tcpLen        = 20

	tcpFIN = 0x01
	tcpPSH = 0x08
	tcpACK = 0x10
	tcpECE = 0x40
	tcpCWR = 0x80
)

// Offsets in the UDP header (RFC 768).
const (
	udpLength   = 4
	udpChecksum = 6
	udpLen      = 8
)

// Segments describes how a GSO super-packet splits into packets. A super-packet is a TCP or
// UDP packet larger than the MTU, which the sender left for its network card to split.
type Segments struct {
	whole     IP
	transport transport
	headerLen int // of all headers together
	size      int // of each segment's payload

	// For a packet in a tunnel, these are the outer headers and the outer transport.
	tunnel []byte
	outer  transport
}

// Segment plans to split a packet into payloads of the given size. It fails
// unless the packet is unfragmented TCP or UDP.
func Segment(ip IP, size int) (Segments, bool) {
	t := ip.transport()
	s := Segments{whole: ip, transport: t, size: size}
	switch {
	case t.fragment || size < 1:
		return Segments{}, false
	case t.protocol == protocolUDP:
		s.headerLen = t.offset + udpLen
	case t.protocol == protocolTCP && t.offset+tcpLen <= len(ip):
		s.headerLen = t.offset + max(int(ip[t.offset+tcpDataOffset]>>4)*4, tcpLen)
	default:
		return Segments{}, false
	}
	if s.headerLen > len(ip) {
		return Segments{}, false
	}
	return s, true
}

// Count returns the number of segments.
func (s *Segments) Count() int {
	return max(1, (len(s.whole)-s.headerLen+s.size-1)/s.size)
}

// Len returns the length of segment i. None is longer than segment 0.
func (s *Segments) Len(i int) int { return s.RunLen(i, 1) }

// HeaderLen returns the length of the headers that each segment repeats.
func (s *Segments) HeaderLen() int { return len(s.tunnel) + s.headerLen }

// Tunnelled reports whether the plan is from SegmentTunnel.
func (s *Segments) Tunnelled() bool { return s.tunnel != nil }

// Checksum locates the transport checksum, which Write leaves partial.
func (s *Segments) Checksum() PartialChecksum {
	if s.transport.protocol == protocolUDP {
		return PartialChecksum{Start: len(s.tunnel) + s.transport.offset, Offset: udpChecksum}
	}
	return PartialChecksum{Start: len(s.tunnel) + s.transport.offset, Offset: tcpChecksum}
}

// Write puts segment i in a buffer of Len(i) bytes.
func (s *Segments) Write(buffer []byte, i int) IP { return s.WriteRun(buffer, i, 1) }

// RunLen returns the length of a super-packet that holds n segments, from the
// given one on.
func (s *Segments) RunLen(first, n int) int {
	return len(s.tunnel) + s.headerLen + min(n*s.size, len(s.whole)-s.headerLen-first*s.size)
}

// WriteRun writes n segments, from the given one on, as one super-packet into a buffer of
// RunLen bytes.
//
// Unless the packet is in a tunnel, the buffer may be the slice of the original packet that
// ends where the run ends. Then only the headers are copied, and they overwrite the
// segments before the run.
func (s *Segments) WriteRun(buffer []byte, first, n int) IP {
	ip := IP(buffer[len(s.tunnel):])
	copy(ip, s.whole[:s.headerLen])
	if to, from := ip[s.headerLen:], s.whole[s.headerLen+first*s.size:]; len(to) > 0 && &to[0] != &from[0] {
		copy(to, from)
	}
	ip.setSegmentID(first)

	header := ip[s.transport.offset:]
	if s.transport.protocol == protocolUDP {
		be.PutUint16(header[udpLength:], uint16(len(header)))
	} else {
		be.PutUint32(header[tcpSequence:], be.Uint32(header[tcpSequence:])+uint32(first*s.size))
		if first > 0 {
			header[tcpFlags] &^= tcpCWR
		}
		if s.headerLen+(first+n)*s.size < len(s.whole) {
			header[tcpFlags] &^= tcpFIN | tcpPSH
		}
	}
	be.PutUint16(header[s.Checksum().Offset:], fold(ip.pseudoHeader(s.transport)))
	if s.tunnel != nil {
		s.writeTunnelHeaders(buffer, first)
	}
	return buffer
}

// setSegmentID turns a copy of a super-packet's IP header into that of segment i, by
// setting its ID and its length.
func (ip IP) setSegmentID(i int) {
	if ip.Is4() {
		be.PutUint16(ip[ipv4ID:], be.Uint16(ip[ipv4ID:])+uint16(i))
	}
	ip.updateLength()
}
