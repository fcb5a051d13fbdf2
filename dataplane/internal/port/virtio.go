//go:build linux

package port

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/hdr"
)

// VirtioLen is the length of struct virtio_net_hdr, which goes before each frame and
// describes its offloads. Without it, a partial checksum would look like a wrong one, and a
// super-packet like a jumbo frame.
const VirtioLen = 10

// Offsets in struct virtio_net_hdr.
const (
	virtioFlags          = 0
	virtioGSOType        = 1
	virtioHeaderLen      = 2
	virtioGSOSize        = 4
	virtioChecksumStart  = 6
	virtioChecksumOffset = 8
)

// GSO is the type of a super-packet, as the virtio header has it.
type GSO uint8

// The types that the router can split. TCP's may have the flag withCWR as well.
const (
	NoGSO   GSO = unix.VIRTIO_NET_HDR_GSO_NONE
	GSOTCP4 GSO = unix.VIRTIO_NET_HDR_GSO_TCPV4
	GSOTCP6 GSO = unix.VIRTIO_NET_HDR_GSO_TCPV6
	GSOUDP  GSO = unix.VIRTIO_NET_HDR_GSO_UDP_L4

	withCWR GSO = unix.VIRTIO_NET_HDR_GSO_ECN

	// badGSO stands for a header whose lengths do not fit its packet.
	badGSO = ^withCWR
)

// GSOOf returns the type for a super-packet that has been planned as these segments.
func GSOOf(ip hdr.IP, segments *hdr.Segments) GSO {
	const udpChecksum, tcpFlags, cwr = 6, 13, 0x80

	transport, gso := segments.Checksum(), GSOTCP6
	if transport.Offset == udpChecksum {
		return GSOUDP
	}
	if ip.Is4() {
		gso = GSOTCP4
	}
	if ip[transport.Start+tcpFlags]&cwr != 0 {
		gso |= withCWR // or a card might copy the flag to every segment
	}
	return gso
}

// Describes reports whether a super-packet is of this type. The type of one in a
// tunnel is that of the packet within, which may be of the other version of IP.
func (g GSO) Describes(ip hdr.IP, segments *hdr.Segments) bool {
	actual := GSOOf(ip, segments) &^ withCWR
	if g &^= withCWR; segments.Tunnelled() && actual != GSOUDP {
		return g == GSOTCP4 || g == GSOTCP6
	}
	return g == actual
}

// ReadVirtio copies the offloads from a virtio header into the packet's metadata.
func ReadVirtio(header []byte, p *Packet) {
	if header[virtioFlags]&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM != 0 {
		SetChecksum(p, hdr.PartialChecksum{
			Start:  int(binary.NativeEndian.Uint16(header[virtioChecksumStart:])),
			Offset: int(binary.NativeEndian.Uint16(header[virtioChecksumOffset:])),
		})
	}
	if o, gso := &p.Meta.Offload, GSO(header[virtioGSOType]); gso != NoGSO {
		o.GSO, o.SegmentSize = gso, binary.NativeEndian.Uint16(header[virtioGSOSize:])
		if int(binary.NativeEndian.Uint16(header[virtioHeaderLen:])) > p.Len() {
			o.GSO = badGSO
		}
	}
}

// WithVirtio writes a virtio header into the packet's headroom, and returns the header and
// the frame together.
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
	if o := &p.Meta.Offload; o.GSO != NoGSO {
		// This length tells the kernel how much to put in the skb's linear part.
		binary.NativeEndian.PutUint16(b[virtioHeaderLen:], uint16(min(p.Len(), hdr.EthernetLen+int(p.Meta.CarrierLen)+int(p.Meta.SegmentHeader))))
		binary.NativeEndian.PutUint16(b[virtioGSOSize:], o.SegmentSize)
		b[virtioGSOType] = uint8(o.GSO)
	}
	return b
}
