//go:build linux

package link

import (
	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/carrier"
)

// RoomForCarrier returns the bytes that the port's carrier adds to a packet, and
// whether the packet's header and the link's MTU have room for them.
func (p *Parameters) RoomForCarrier(ip hdr.IP, mtu int) (n int, fits bool) {
	own := &p.Port.Carrier
	n = carrier.Length(own, ip)
	return n, n == 0 || len(ip)+n <= mtu && carrier.Fits(own, ip)
}

// MakeRoomForCarrier notes the bytes that the carrier will add to a packet, or to
// each of its segments.
func (p *Parameters) MakeRoomForCarrier(packet *port.Packet, mtu int, counters *account.Counters) {
	ip := hdr.IP(packet.Bytes())
	if port.Length(packet) > packet.Len() { // a carrier cannot be put on a part of a packet
		mtu = 0
	} else if packet.Meta.Offload.GSO != port.NoGSO {
		ip = ip[:port.SegmentLen(packet, 0)]
	}
	if n, fits := p.RoomForCarrier(ip, mtu); fits {
		packet.Meta.CarrierLen = uint8(n)
	} else {
		omitCarrier(packet, counters)
	}
}

// checkGSOFrame leaves the carrier off a GSO frame that was cut for another, if it must.
func (p *Parameters) checkGSOFrame(frame *port.Packet, counters *account.Counters) {
	n := int(frame.Meta.CarrierLen)
	if frame.Meta.Offload.GSO != port.NoGSO && n > 0 && (p.Port.Carrier.Type == carrier.Shim || frame.Len()+n > port.MaxSuperPacket) {
		omitCarrier(frame, counters)
	}
}

func omitCarrier(p *port.Packet, counters *account.Counters) {
	counters.Ports[p.Meta.Out].CarriersOmitted += max(p.Meta.Segments(), uint64(p.Meta.Queued))
	p.Meta.CarrierLen = 0
}
