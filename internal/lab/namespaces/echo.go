//go:build linux

package namespaces

import (
	"encoding/binary"

	"github.com/prorata-router/prorata/hdr"
)

// An echo stream is ICMP on raw sockets, so the far node's kernel sends the replies, with
// the TOS of the requests. The header of an echo is as long as UDP's.
const (
	echoRequest, echoReply = 8, 0

	echoLen = 8
)

// appendEchoRequest appends an ICMP echo request (RFC 792) to an empty buffer.
func appendEchoRequest(b []byte, id, sequence uint16, payload []byte) []byte {
	b = append(b, echoRequest, 0, 0, 0)
	b = binary.BigEndian.AppendUint16(b, id)
	b = binary.BigEndian.AppendUint16(b, sequence)
	b = append(b, payload...)

	var sum uint32
	for i, octet := range b {
		sum += uint32(octet) << (8 * (1 - i%2))
	}
	sum = sum>>16 + sum&0xFFFF
	binary.BigEndian.PutUint16(b[2:], ^uint16(sum+sum>>16))
	return b
}

// stripEchoReply leaves only the payload of a packet from a raw socket, as a UDP socket
// would give it. It reports false if the packet is not a reply with the given identifier.
func stripEchoReply(r *Received, id uint16) bool {
	const plainIPv4 = 0x45
	icmp := r.Head[hdr.IPv4Len:]
	if r.Len < hdr.IPv4Len+echoLen || r.Head[0] != plainIPv4 || icmp[0] != echoReply || binary.BigEndian.Uint16(icmp[4:]) != id {
		return false
	}
	r.TOS, r.Len = r.Head[1], r.Len-hdr.IPv4Len-echoLen
	copy(r.Head[:], icmp[echoLen:])
	return true
}
