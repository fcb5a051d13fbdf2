// Package craft builds packets for tests. It uses gopacket, so that the
// router's header code is checked against an implementation other than itself.
package craft

import (
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// A Packet describes an IP packet. It is UDP unless TCP is set.
type Packet struct {
	From, To     netip.Addr
	TOS          uint8
	TTL          uint8 // 64 if zero
	ID           uint16
	DontFragment bool

	// Options are IPv4 options, a multiple of 4 bytes, or IPv6 hop-by-hop
	// options, 2 short of a multiple of 8.
	Options []byte

	TCP     *layers.TCP
	Port    uint16 // of both ends, for UDP; 9 if zero
	Payload []byte
}

// Bytes returns the packet with every length and checksum right. It panics on
// a description that cannot be built.
func (p Packet) Bytes() []byte {
	if p.TTL == 0 {
		p.TTL = 64
	}
	if p.From.Is4() {
		return p.ipv4()
	}
	return p.ipv6()
}

func (p Packet) ipv4() []byte {
	ip := &layers.IPv4{Version: 4, TOS: p.TOS, TTL: p.TTL, Id: p.ID, SrcIP: p.From.AsSlice(), DstIP: p.To.AsSlice()}
	if p.DontFragment {
		ip.Flags = layers.IPv4DontFragment
	}
	var body []byte
	ip.Protocol, body = p.transport(ip)

	b := serialize(ip, gopacket.Payload(p.Options), gopacket.Payload(body))
	b[0] += uint8(len(p.Options) / 4)
	Reseal(b)
	return b
}

func (p Packet) ipv6() []byte {
	ip := &layers.IPv6{Version: 6, TrafficClass: p.TOS, HopLimit: p.TTL, SrcIP: p.From.AsSlice(), DstIP: p.To.AsSlice()}
	protocol, body := p.transport(ip)
	if len(p.Options) == 0 {
		ip.NextHeader = protocol
		return serialize(ip, gopacket.Payload(body))
	}
	ip.NextHeader = layers.IPProtocolIPv6HopByHop
	header := gopacket.Payload{uint8(protocol), uint8(len(p.Options) / 8)}
	return serialize(ip, header, gopacket.Payload(p.Options), gopacket.Payload(body))
}

func (p Packet) transport(ip gopacket.NetworkLayer) (layers.IPProtocol, []byte) {
	if p.TCP != nil {
		must(p.TCP.SetNetworkLayerForChecksum(ip))
		return layers.IPProtocolTCP, serialize(p.TCP, gopacket.Payload(p.Payload))
	}
	if p.Port == 0 {
		p.Port = 9
	}
	udp := &layers.UDP{SrcPort: layers.UDPPort(p.Port), DstPort: layers.UDPPort(p.Port)}
	must(udp.SetNetworkLayerForChecksum(ip))
	return layers.IPProtocolUDP, serialize(udp, gopacket.Payload(p.Payload))
}

// Reseal corrects the header checksum of an IPv4 packet that a test has edited.
func Reseal(ipv4 []byte) {
	ipv4[10], ipv4[11] = 0, 0
	checksum := Checksum(ipv4[:4*int(ipv4[0]&0x0F)])
	ipv4[10], ipv4[11] = uint8(checksum>>8), uint8(checksum)
}

// Checksum is the Internet checksum, computed the slow and obvious way.
func Checksum(b []byte) uint16 {
	total := 0
	for i, octet := range b {
		if i%2 == 0 {
			total += int(octet) << 8
		} else {
			total += int(octet)
		}
		if total > 0xFFFF {
			total -= 0xFFFF
		}
	}
	return ^uint16(total)
}

// Decode parses an IP packet of either version.
func Decode(ip []byte) gopacket.Packet {
	if ip[0]>>4 == 4 {
		return gopacket.NewPacket(ip, layers.LayerTypeIPv4, gopacket.Default)
	}
	return gopacket.NewPacket(ip, layers.LayerTypeIPv6, gopacket.Default)
}

func serialize(parts ...gopacket.SerializableLayer) []byte {
	buffer := gopacket.NewSerializeBuffer()
	must(gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, parts...))
	return buffer.Bytes()
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}
