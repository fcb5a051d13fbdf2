package capture

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
)

// A Packet is what a record holds. Keys that do not apply are left out.
type Packet struct {
	Number    int     `json:"number"`
	Time      float64 `json:"time"` // seconds since 1970
	Length    int     `json:"length"`
	Interface string  `json:"interface,omitempty"`
	Direction string  `json:"direction,omitempty"`
	Dropped   string  `json:"dropped,omitempty"`

	VLANs    []uint16 `json:"vlans,omitempty"`
	Protocol string   `json:"protocol"`
	*IP
	Carrier *Carrier `json:"carrier,omitempty"`
	Error   string   `json:"error,omitempty"` // why it could not be decoded further
}

// IP is the part of a Packet that only IP has.
type IP struct {
	Source          netip.Addr `json:"source"`
	Destination     netip.Addr `json:"destination"`
	SourcePort      uint16     `json:"source_port,omitempty"`
	DestinationPort uint16     `json:"destination_port,omitempty"`
	DSCP            uint8      `json:"dscp"`
	ECN             uint8      `json:"ecn"`
	TTL             uint8      `json:"ttl"`
	Fragment        bool       `json:"fragment,omitempty"`
}

// A Carrier is what a packet carries for prorata.
type Carrier struct {
	Type  dataplane.CarrierType `json:"type"`
	Count float64               `json:"count"`
	Label *float32              `json:"label,omitempty"`
	Class string                `json:"class,omitempty"` // of the dscp carrier
}

// A Decoder recognises the shim and the option by their form. For the dscp carrier
// it needs the classes, in order.
type Decoder struct {
	Classes []string
	decoded int
}

// Decode decodes the next record.
func (d *Decoder) Decode(r Record) Packet {
	d.decoded++
	p := Packet{
		Number: d.decoded, Time: float64(r.Time.Unix()) + float64(r.Time.Nanosecond())/1e9, Length: r.Length,
		Interface: r.Interface, Direction: r.Direction, Dropped: r.Dropped, Protocol: "unknown",
	}
	etherType, payload, err := p.link(r)
	if err != nil {
		p.Error = err.Error()
		return p
	}

	if !isIP(etherType) && len(payload) > hdr.ShimLen && isIP(hdr.Shim(payload).Type()) {
		if stamp, err := hdr.Shim(payload).Stamp(); err == nil {
			p.Carrier, etherType, payload = newCarrier(dataplane.CarrierShim, stamp), hdr.Shim(payload).Type(), payload[hdr.ShimLen:]
		}
	}
	if !isIP(etherType) {
		p.Protocol = fmt.Sprintf("0x%04X", uint16(etherType))
		if name := layers.EthernetType(etherType).String(); !strings.HasPrefix(name, "Unknown") {
			p.Protocol = name
		}
		return p
	}

	ip, err := hdr.ParseIP(asSent(payload, etherType), etherType)
	if err != nil {
		p.Error = err.Error()
		return p
	}
	d.network(&p, ip)
	return p
}

// linkTypeOldRaw is what old versions of libpcap wrote for raw IP on Linux.
const linkTypeOldRaw layers.LinkType = 12

func isIP(t hdr.EtherType) bool { return t == hdr.EtherTypeIPv4 || t == hdr.EtherTypeIPv6 }

// link takes off the link layer and any VLAN tags.
func (p *Packet) link(r Record) (etherType hdr.EtherType, payload []byte, err error) {
	var next layers.EthernetType
	switch r.Link {
	case layers.LinkTypeEthernet:
		var header layers.Ethernet
		err = header.DecodeFromBytes(r.Data, gopacket.NilDecodeFeedback)
		next, payload = header.EthernetType, header.Payload
	case layers.LinkTypeLinuxSLL:
		var header layers.LinuxSLL
		_, err = withoutPanic(func() (any, error) { return nil, header.DecodeFromBytes(r.Data, gopacket.NilDecodeFeedback) })
		next, payload = header.EthernetType, header.Payload
	case layers.LinkTypeLinuxSLL2:
		var header layers.LinuxSLL2
		_, err = withoutPanic(func() (any, error) { return nil, header.DecodeFromBytes(r.Data, gopacket.NilDecodeFeedback) })
		next, payload = header.ProtocolType, header.Payload
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6, linkTypeOldRaw:
		if len(r.Data) == 0 {
			return 0, nil, hdr.ErrTruncated
		}
		return hdr.IP(r.Data).EtherType(), r.Data, nil
	default:
		return 0, nil, fmt.Errorf("link type %d is not supported", r.Link)
	}

	for err == nil && (next == layers.EthernetTypeDot1Q || next == layers.EthernetTypeQinQ) {
		var tag layers.Dot1Q
		if err = tag.DecodeFromBytes(payload, gopacket.NilDecodeFeedback); err == nil {
			p.VLANs, next, payload = append(p.VLANs, tag.VLANIdentifier), tag.Type, tag.Payload
		}
	}
	return hdr.EtherType(next), payload, err
}

// asSent returns a copy of a packet, mended so that it passes the router's checks. A
// capture may have cut it to the snap length, or taken it before the network card
// had filled in its length and its checksum.
func asSent(payload []byte, etherType hdr.EtherType) []byte {
	b := slices.Clone(payload[:min(len(payload), hdr.MaxIPLength)])
	if len(b) < hdr.IPv4Len {
		return b
	}
	field, most := b[4:6], len(b)-hdr.IPv6Len
	if etherType == hdr.EtherTypeIPv4 {
		field, most = b[2:4], len(b)
	}
	if stated := int(field[0])<<8 | int(field[1]); stated > most || stated == 0 {
		field[0], field[1] = byte(most>>8), byte(most)
	}

	if headerLen := 4 * int(b[0]&0x0F); etherType == hdr.EtherTypeIPv4 && headerLen <= len(b) {
		b[10], b[11] = 0, 0
		checksum := gopacket.FoldChecksum(gopacket.ComputeChecksum(b[:headerLen], 0))
		b[10], b[11] = byte(checksum>>8), byte(checksum)
	}
	return b
}

func (d *Decoder) network(p *Packet, ip hdr.IP) {
	if option, found := hdr.FindOption(ip); found {
		var stamp hdr.Stamp
		ip, stamp, _ = option.Strip(ip)
		p.Carrier = newCarrier(dataplane.CarrierOption, stamp)
	}
	if levels, err := dscp.NewCarrier(len(d.Classes)); err == nil && p.Carrier == nil {
		if class, count, ok := levels.Decode(dscp.Codepoint(ip.DSCP())); ok {
			p.Carrier = &Carrier{Type: dataplane.CarrierDSCP, Count: count, Class: d.Classes[class]}
		}
	}

	protocol, from, to := ip.Ports()
	p.Protocol = layers.IPProtocol(protocol).String()
	if strings.HasPrefix(p.Protocol, "Unknown") {
		p.Protocol = fmt.Sprint("IP protocol ", protocol)
	}
	p.IP = &IP{
		Source: ip.Source(), Destination: ip.Destination(), SourcePort: from, DestinationPort: to,
		DSCP: ip.DSCP(), ECN: ip.ECN(), TTL: ip.TTL(), Fragment: ip.Datagram().ID != 0,
	}
}

func newCarrier(kind dataplane.CarrierType, stamp hdr.Stamp) *Carrier {
	c := &Carrier{Type: kind, Count: stamp.Count}
	if stamp.Labelled && math.Abs(float64(stamp.Label)) <= math.MaxFloat32 {
		c.Label = &stamp.Label
	}
	return c
}

// String returns the packet on one line.
func (p Packet) String() string {
	var words []string
	say := func(applies bool, format string, args ...any) {
		if applies {
			words = append(words, fmt.Sprintf(format, args...))
		}
	}
	say(true, "%d %.6f", p.Number, p.Time)
	say(p.Interface != "", "%s", printable(p.Interface))
	say(p.Direction != "", "%s", p.Direction)
	say(p.Dropped != "", "dropped (%s)", printable(p.Dropped))
	say(len(p.VLANs) > 0, "vlan %v", p.VLANs)
	say(true, "%s", p.Protocol)
	if p.IP != nil {
		say(true, "%s > %s %v ttl %d", endpoint(p.Source, p.SourcePort), endpoint(p.Destination, p.DestinationPort), dscp.Codepoint(p.DSCP), p.TTL)
		say(p.ECN != 0, "%s", []string{"", "ECT(1)", "ECT(0)", "CE"}[p.ECN])
		say(p.Fragment, "fragment")
	}
	say(true, "length %d", p.Length)
	if c := p.Carrier; c != nil {
		say(true, "%s count %.4g", c.Type, c.Count)
		say(c.Class != "", "class %s", c.Class)
		if c.Label != nil {
			say(true, "label %.4g", *c.Label)
		}
	}
	say(p.Error != "", "[%s]", p.Error)
	return strings.Join(words, " ")
}

func endpoint(addr netip.Addr, port uint16) string {
	if port == 0 {
		return addr.String()
	}
	return netip.AddrPortFrom(addr, port).String()
}

// printable quotes text from a file if it has characters that would control a terminal.
func printable(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return strconv.Quote(text)
	}
	return text
}
