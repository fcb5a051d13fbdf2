package afpacket

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
)

// Offsets in struct virtio_net_hdr, which goes before each frame. Only it tells
// an unfinished checksum from a wrong one, or a super-packet from a jumbo frame.
const (
	virtioFlags          = 0
	virtioGSOType        = 1
	virtioGSOSize        = 4
	virtioChecksumStart  = 6
	virtioChecksumOffset = 8
	virtioLen            = 10
)

func readVirtio(header []byte, p *port.Packet) {
	if header[virtioFlags]&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM != 0 {
		port.SetChecksum(p, hdr.PartialChecksum{
			Start:  int(binary.NativeEndian.Uint16(header[virtioChecksumStart:])),
			Offset: int(binary.NativeEndian.Uint16(header[virtioChecksumOffset:])),
		})
	}
	if header[virtioGSOType] != unix.VIRTIO_NET_HDR_GSO_NONE {
		p.Meta.Offload.SegmentSize = binary.NativeEndian.Uint16(header[virtioGSOSize:])
	}
}

// withVirtio returns the frame with a header before it, in the headroom.
func withVirtio(p *port.Packet) []byte {
	checksum, partial := port.Checksum(p)
	b := p.Prepend(virtioLen)
	p.Strip(virtioLen)

	clear(b[:virtioLen])
	if partial {
		b[virtioFlags] = unix.VIRTIO_NET_HDR_F_NEEDS_CSUM
		binary.NativeEndian.PutUint16(b[virtioChecksumStart:], uint16(checksum.Start))
		binary.NativeEndian.PutUint16(b[virtioChecksumOffset:], uint16(checksum.Offset))
	}
	return b
}
