//go:build linux

package port

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/hdr"
)

// VirtioLen is the length of struct virtio_net_hdr, which goes before each frame.
// Only it tells an unfinished checksum from a wrong one, or a super-packet from a
// jumbo frame.
const VirtioLen = 10

// Offsets in it.
const (
	virtioFlags          = 0
	virtioGSOType        = 1
	virtioHeaderLen      = 2
	virtioGSOSize        = 4
	virtioChecksumStart  = 6
	virtioChecksumOffset = 8
)

// ReadVirtio notes the offload in the header that came before a packet.
func ReadVirtio(header []byte, p *Packet) {
	if header[virtioFlags]&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM != 0 {
		SetChecksum(p, hdr.PartialChecksum{
			Start:  int(binary.NativeEndian.Uint16(header[virtioChecksumStart:])),
			Offset: int(binary.NativeEndian.Uint16(header[virtioChecksumOffset:])),
		})
	}
	if header[virtioGSOType] != unix.VIRTIO_NET_HDR_GSO_NONE {
		p.Meta.Offload.SegmentSize = binary.NativeEndian.Uint16(header[virtioGSOSize:])
		p.Meta.Offload.SegmentType = header[virtioGSOType]
	}
}

// WithVirtio returns the frame with a header before it, in the headroom.
func WithVirtio(p *Packet) []byte {
	checksum, partial := Checksum(p)
	b := p.Prepend(VirtioLen)
	p.Strip(VirtioLen)

	clear(b[:VirtioLen])
	if partial {
		b[virtioFlags] = unix.VIRTIO_NET_HDR_F_NEEDS_CSUM
		binary.NativeEndian.PutUint16(b[virtioChecksumStart:], uint16(checksum.Start))
		binary.NativeEndian.PutUint16(b[virtioChecksumOffset:], uint16(checksum.Offset))
	}
	if o := &p.Meta.Offload; o.SegmentSize != 0 {
		// The kernel keeps the headers in one piece, and the rest in pages.
		binary.NativeEndian.PutUint16(b[virtioHeaderLen:], uint16(min(p.Len(), hdr.EthernetLen+int(p.Meta.SegmentHeader))))
		binary.NativeEndian.PutUint16(b[virtioGSOSize:], o.SegmentSize)
		b[virtioGSOType] = o.SegmentType
	}
	return b
}
