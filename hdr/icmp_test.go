package hdr

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/prorata-router/prorata/internal/bench/craft"
)

func writeError(t *testing.T, about craft.Packet, from string) (IP, IP) {
	t.Helper()
	about.Payload = make([]byte, 1400)
	report := ICMPError{Kind: TooBig, MTU: 1300, About: about.Bytes()}
	ip := report.Write(bytes.Repeat([]byte{0xAA}, report.Len()), netip.MustParseAddr(from))
	if _, err := ParseIP(ip, ip.EtherType()); err != nil || ip.Source().String() != from || ip.Destination() != about.From {
		t.Fatalf("bad header % x: %v", ip[:40], err)
	}
	return ip, report.About
}

func TestICMPv4Error(t *testing.T) {
	ip, about := writeError(t, sampleIPv4, "198.18.0.254")
	icmp := craft.Decode(ip).Layer(layers.LayerTypeICMPv4).(*layers.ICMPv4)
	if icmp.TypeCode.String() != "DestinationUnreachable(FragmentationNeeded)" || icmp.Seq != 1300 || craft.Checksum(ip[IPv4Len:]) != 0 {
		t.Errorf("bad message %+v", icmp)
	}
	equal(t, icmp.Payload, about[:576-28])
}

func TestICMPv6Error(t *testing.T) {
	ip, about := writeError(t, sampleIPv6, "2001:db8::fe")
	icmp := craft.Decode(ip).Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6)
	pseudoHeader := slices.Concat(ip[ipv6Source:IPv6Len], ip[ipv6PayloadLength:ipv6NextHeader], []byte{0, protocolICMPv6})
	if icmp.TypeCode.String() != "PacketTooBig" || be.Uint32(icmp.Payload) != 1300 || craft.Checksum(append(pseudoHeader, ip[IPv6Len:]...)) != 0 {
		t.Errorf("bad message %+v", icmp)
	}
	equal(t, icmp.Payload[4:], about[:1280-48])
}

func TestTooBigFromAnOrdinaryRouterIsCorrectedOnce(t *testing.T) {
	for _, p := range []craft.Packet{sampleIPv4, sampleIPv6} {
		report := ICMPError{Kind: TooBig, MTU: 1400, About: insert(p.Bytes(), Stamp{Count: 1})}
		ip := report.Write(make([]byte, report.Len()), p.To)
		message := ip[ip.fixedLen():]
		checksum := craft.Checksum(message)
		for range 2 {
			testOption.CorrectTooBig(ip)
		}
		if mtu := int(be.Uint16(message[6:])); mtu != 1400-testOption.Len(ip) || craft.Checksum(message) != checksum {
			t.Errorf("%v: an MTU of %d in % x", p.From, mtu, message)
		}
		if quoted := message[icmpLen:]; ip.Is4() && craft.Checksum(quoted[:quoted[0]&0xF*4]) != 0 {
			t.Errorf("the quoted header has a wrong checksum: % x", quoted)
		}
	}
}

func TestICMPErrorAllowed(t *testing.T) {
	icmp := func(p craft.Packet, icmpType uint8) IP {
		ip := IP(p.Bytes())
		offset := ip.transport().offset
		ip[offset] = icmpType
		switch {
		case ip.Is4():
			ip[ipv4Protocol] = protocolICMP
		case offset == IPv6Len:
			ip[ipv6NextHeader] = protocolICMPv6
		default:
			ip[IPv6Len] = protocolICMPv6
		}
		return ip
	}
	laterFragment := IP(sampleIPv4.Bytes())
	laterFragment[ipv4Fragment+1] = 1
	multicast, behindOptions := sampleIPv4, sampleIPv6
	multicast.To, behindOptions.Options = netip.MustParseAddr("224.0.0.5"), make([]byte, 6)

	for _, test := range []struct {
		name  string
		about IP
		want  bool
	}{
		{"UDP over IPv4", sampleIPv4.Bytes(), true},
		{"UDP over IPv6", sampleIPv6.Bytes(), true},
		{"echo", icmp(sampleIPv4, 8), true},
		{"IPv6 echo", icmp(sampleIPv6, 128), true},
		{"an error", icmp(sampleIPv4, 11), false},
		{"an IPv6 error behind options", icmp(behindOptions, 3), false},
		{"an IPv6 redirect", icmp(sampleIPv6, 137), false},
		{"a later fragment", laterFragment, false},
		{"multicast", multicast.Bytes(), false},
	} {
		if report := (ICMPError{About: test.about}); report.Allowed() != test.want {
			t.Errorf("%s: Allowed = %v", test.name, !test.want)
		}
	}
}
