//go:build linux

package pipeline_test

import (
	"encoding/binary"
	"slices"

	"pgregory.net/rapid"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
)

var be = binary.BigEndian

// onTheWire is a slow model of a network card: it splits frames, and finishes their
// checksums. Like Linux it starts from the sum that a frame comes with, so a wrong
// one shows. It shares no code with the router.
func onTheWire(t rapid.TB, frames ...frame) (wire [][]byte) {
	t.Helper()
	for _, f := range frames {
		pieces := [][]byte{slices.Clone(f.bytes)}
		if f.gso != port.NoGSO {
			pieces = splitAsACard(t, f)
		}
		for _, piece := range pieces {
			if start := f.checksum.Start; start != 0 {
				sum := craft.Checksum(piece[start:])
				if sum == 0 {
					sum = 0xFFFF
				}
				be.PutUint16(piece[start+f.checksum.Offset:], sum)
			}
		}
		wire = append(wire, pieces...)
	}
	return wire
}

func splitAsACard(t rapid.TB, f frame) (pieces [][]byte) {
	t.Helper()
	const fin, psh, cwr, withCWR = 0x01, 0x08, 0x80, 0x80
	start, size, udp := f.checksum.Start, int(f.segmentSize), f.gso == port.GSOUDP

	headers, want := start+8, port.GSOUDP
	if !udp {
		headers, want = start+int(f.bytes[start+12]>>4)*4, map[bool]port.GSO{true: port.GSOTCP4, false: port.GSOTCP6}[f.ip().Is4()]
		if f.bytes[start+13]&cwr != 0 {
			want |= withCWR
		}
	}
	if ip, err := hdr.ParseIP(f.ip(), hdr.Ethernet(f.bytes).Type()); err != nil || len(ip) != len(f.ip()) || f.gso != want {
		t.Fatalf("a super-packet of %d bytes and type %d is malformed: %v", len(f.ip()), f.gso, err)
	}

	payloads := slices.Collect(slices.Chunk(f.bytes[headers:], size))
	for i, payload := range payloads {
		piece := slices.Concat(f.bytes[:headers], payload)
		ip, transport := piece[hdr.EthernetLen:], piece[start:]
		if f.ip().Is4() {
			be.PutUint16(ip[2:], uint16(len(ip)))
			be.PutUint16(ip[4:], be.Uint16(ip[4:])+uint16(i))
			craft.Reseal(ip)
		} else {
			be.PutUint16(ip[4:], uint16(len(ip)-40))
		}

		if udp {
			be.PutUint16(transport[4:], uint16(len(transport)))
		} else {
			be.PutUint32(transport[4:], be.Uint32(transport[4:])+uint32(i*size))
			if i > 0 {
				transport[13] &^= cwr
			}
			if i < len(payloads)-1 {
				transport[13] &^= fin | psh
			}
		}
		field := transport[f.checksum.Offset:][:2]
		lengths := be.AppendUint16(be.AppendUint16(nil, ^uint16(len(f.bytes)-start)), uint16(len(transport)))
		be.PutUint16(field, ^craft.Checksum(slices.Concat(field, lengths)))
		pieces = append(pieces, piece)
	}
	return pieces
}

// superPacket returns a packet that is to be split into payloads of the given size.
func superPacket(p craft.Packet, segments int, size uint16) frame {
	p.Payload = make([]byte, segments*int(size))
	return superPacketOf(p, size)
}

// superPacketOf is superPacket for a packet that has its payload. As from a host, its
// checksum field has only the sum of the pseudo-header.
func superPacketOf(p craft.Packet, size uint16) frame {
	f := frameOf(p)
	header, protocol := 8, byte(17)
	f.gso, f.segmentSize, f.checksum.Offset = port.GSOUDP, size, 6
	if p.TCP != nil {
		header, protocol = 4*int(p.TCP.DataOffset), 6
		if f.gso, f.checksum.Offset = port.GSOTCP6, 16; p.From.Is4() {
			f.gso = port.GSOTCP4
		}
		if p.TCP.CWR {
			f.gso |= 0x80
		}
	}
	length := header + len(p.Payload)
	f.checksum.Start = len(f.bytes) - length
	pseudoHeader := be.AppendUint16(slices.Concat(p.From.AsSlice(), p.To.AsSlice(), []byte{0, protocol}), uint16(length))
	be.PutUint16(f.bytes[f.checksum.Start+f.checksum.Offset:], ^craft.Checksum(pseudoHeader))
	return f
}

// asFrames returns what has crossed a wire, for the next router.
func asFrames(wire [][]byte) (frames []frame) {
	for _, bytes := range wire {
		frames = append(frames, frame{bytes: bytes})
	}
	return frames
}
