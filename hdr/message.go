package hdr

// A Message identifies packets that are useless unless all of them arrive.
type Message struct {
	ID   uint64 // zero for a packet that stands alone
	Last bool   // this packet ends it
}

// Datagram returns the datagram that a fragment is part of.
func (ip IP) Datagram() Message {
	t := ip.transport()
	if !t.fragment {
		return Message{}
	}
	id := t.datagram
	if ip.Is4() {
		id |= uint32(t.protocol) << 16 // only IPv4 identifies a datagram by its protocol too (RFC 791)
	}
	return Message{ID: ip.messageID(id), Last: !t.more}
}

// RTPFrame returns the video frame that an RTP packet belongs to. A frame's packets have
// the same source and timestamp, and the last has the marker bit (RFC 3550 section 5.1).
// Nothing in UDP says that it holds RTP, so other traffic can be mistaken for it.
func (ip IP) RTPFrame() Message {
	const rtpLen, rtpVersion, marker = 12, 2, 0x80

	t := ip.transport()
	if t.protocol != protocolUDP || t.fragment || len(ip) < t.offset+udpLen+rtpLen {
		return Message{}
	}
	rtp := ip[t.offset+udpLen:]
	payloadType := rtp[1] &^ marker
	if isRTCP := payloadType >= 64 && payloadType <= 95; rtp[0]>>6 != rtpVersion || isRTCP { // RFC 5761 section 4
		return Message{}
	}
	timestamp, source := be.Uint32(rtp[4:]), be.Uint32(rtp[8:])
	return Message{ID: ip.messageID(timestamp + source), Last: rtp[1]&marker != 0}
}

func (ip IP) messageID(withinFlow uint32) uint64 {
	return uint64(ip.FlowHash()|1)<<32 | uint64(withinFlow)
}

// TCPData returns the sequence numbers of a TCP segment's first byte of data and
// of the one after its last. For any other packet both are zero.
func (ip IP) TCPData() (start, end uint32) {
	t := ip.transport()
	if t.protocol != protocolTCP || t.fragment || len(ip) < t.offset+tcpLen {
		return 0, 0
	}
	tcp := ip[t.offset:]
	data := len(tcp) - int(tcp[tcpDataOffset]>>4)*4
	if data <= 0 {
		return 0, 0
	}
	start = be.Uint32(tcp[tcpSequence:])
	return start, start + uint32(data)
}
