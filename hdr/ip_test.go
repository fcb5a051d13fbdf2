package hdr

import (
	"bytes"
	"errors"
	"math"
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket/layers"
	"pgregory.net/rapid"

	"github.com/prorata-router/prorata/internal/bench/craft"
)

var (
	sampleIPv4 = craft.Packet{From: netip.MustParseAddr("198.18.0.1"), To: netip.MustParseAddr("198.18.1.1"), Payload: []byte("hello")}
	sampleIPv6 = craft.Packet{From: netip.MustParseAddr("2001:db8::1"), To: netip.MustParseAddr("2001:db8:1::1"), Payload: []byte("hello")}
)

// anyPacket draws TCP or UDP over either version of IP, with or without options.
func anyPacket(t *rapid.T) craft.Packet {
	p := rapid.SampledFrom([]craft.Packet{sampleIPv4, sampleIPv6}).Draw(t, "version")
	p.TOS = rapid.Uint8().Draw(t, "tos")
	p.TTL = rapid.Uint8Min(2).Draw(t, "ttl")
	p.ID = rapid.Uint16().Draw(t, "id")
	p.Payload = rapid.SliceOfN(rapid.Byte(), 1, 300).Draw(t, "payload")
	if rapid.Bool().Draw(t, "options") {
		p.Options = []byte{148, 4, 0, 0} // router alert
		if p.From.Is6() {
			p.Options = []byte{5, 2, 0, 0, 1, 0}
		}
	}
	if rapid.Bool().Draw(t, "tcp") {
		p.TCP = &layers.TCP{
			SrcPort: 1, DstPort: 2, Seq: rapid.Uint32().Draw(t, "sequence"), ACK: true, CWR: true, PSH: true, FIN: true,
			Options: []layers.TCPOption{{OptionType: layers.TCPOptionKindTimestamps, OptionData: make([]byte, 8)}},
		}
	}
	return p
}

func equal(t rapid.TB, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Fatalf("got\n% x\nwant\n% x", got, want)
	}
}

func TestChecksumAgainstTheObviousOne(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b := rapid.SliceOfN(rapid.OneOf(rapid.Byte(), rapid.Just(byte(0xFF))), 0, 100).Draw(t, "bytes")
		if got, want := ^fold(sum(0, b)), craft.Checksum(b); got != want {
			t.Fatalf("checksum %#x, want %#x", got, want)
		}
	})
}

func TestAccessorsAndRewrites(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := anyPacket(t)
		ip, err := ParseIP(append(p.Bytes(), "padding"...), IP(p.Bytes()).EtherType())
		if err != nil {
			t.Fatal(err)
		}
		if ip.Source() != p.From || ip.Destination() != p.To || ip.TTL() != p.TTL || ip.DSCP() != p.TOS>>2 {
			t.Fatalf("misread % x", ip)
		}

		codepoint := rapid.Uint8Max(63).Draw(t, "codepoint")
		ip.SetDSCP(codepoint)
		ip.DecrementTTL()
		p.TOS, p.TTL = codepoint<<2|p.TOS&3, p.TTL-1
		equal(t, ip, p.Bytes())

		if ip.ECN() != p.TOS&3 {
			t.Fatalf("ECN bits %d in % x", ip.ECN(), ip)
		}
		ip.MarkCE()
		p.TOS |= 3
		equal(t, ip, p.Bytes())
	})
}

func TestParseIPNamesTheFault(t *testing.T) {
	edit := func(p craft.Packet, offset int, value byte) []byte {
		b := p.Bytes()
		b[offset] = value
		if p.From.Is4() && offset != ipv4Checksum && b[0] == 0x45 {
			craft.Reseal(b)
		}
		return b
	}
	for _, test := range []struct {
		name      string
		packet    []byte
		etherType EtherType
		want      error
	}{
		{"short IPv4 header", sampleIPv4.Bytes()[:19], EtherTypeIPv4, ErrTruncated},
		{"short IPv4 payload", sampleIPv4.Bytes()[:30], EtherTypeIPv4, ErrTruncated},
		{"options past the end", edit(sampleIPv4, 0, 0x4F), EtherTypeIPv4, ErrTruncated},
		{"IHL of 4", edit(sampleIPv4, 0, 0x44), EtherTypeIPv4, ErrLength},
		{"total length within the header", edit(sampleIPv4, 3, 19), EtherTypeIPv4, ErrLength},
		{"checksum", edit(sampleIPv4, ipv4Checksum, 0), EtherTypeIPv4, ErrChecksum},
		{"IPv6 in an IPv4 frame", sampleIPv6.Bytes(), EtherTypeIPv4, ErrVersion},
		{"IPv4 in an IPv6 frame", edit(sampleIPv6, 0, 0x45), EtherTypeIPv6, ErrVersion},
		{"short IPv6 header", sampleIPv6.Bytes()[:39], EtherTypeIPv6, ErrTruncated},
		{"short IPv6 payload", sampleIPv6.Bytes()[:50], EtherTypeIPv6, ErrTruncated},
		{"hop-by-hop past the end", edit(sampleIPv6, ipv6NextHeader, protocolHopByHop), EtherTypeIPv6, ErrLength},
		{"not IP", sampleIPv4.Bytes(), 0x0806, ErrVersion},
	} {
		if _, err := ParseIP(test.packet, test.etherType); !errors.Is(err, test.want) {
			t.Errorf("%s: %v, want %v", test.name, err, test.want)
		}
	}
}

func TestFlowHash(t *testing.T) {
	for _, p := range []craft.Packet{sampleIPv4, sampleIPv6} {
		other := p
		other.TTL, other.TOS, other.Payload = 3, 40, nil
		if IP(p.Bytes()).FlowHash() != IP(other.Bytes()).FlowHash() {
			t.Errorf("%v: one flow has two hashes", p.From)
		}

		const flows = 1600
		var buckets [16]float64
		for port := range uint16(flows) {
			p.Port = 5000 + port
			buckets[IP(p.Bytes()).FlowHash()%16]++
		}
		mean := float64(flows / len(buckets))
		if tolerance := 4 * math.Sqrt(mean); slices.Min(buckets[:]) < mean-tolerance || slices.Max(buckets[:]) > mean+tolerance {
			t.Errorf("%v: ports spread unevenly: %v", p.From, buckets)
		}
	}
}

// FuzzPacket holds the package to its promise: once a packet is valid, nothing
// panics, and all that is made of it is valid too.
func FuzzPacket(f *testing.F) {
	for _, p := range []craft.Packet{sampleIPv4, sampleIPv6} {
		f.Add(p.Bytes(), uint8(2))
		f.Add([]byte(insert(p.Bytes(), Stamp{Count: 3})), uint8(40))
		tunnel := p
		tunnel.Payload = sampleIPv4.Bytes()
		f.Add(tunnel.Bytes(), uint8(len(tunnel.Bytes())-len(sampleIPv4.Payload)-udpLen))
		tunnel.Port, tunnel.Payload = 4789, append(make([]byte, 8+EthernetLen), tunnel.Payload...) // VXLAN
		f.Add(tunnel.Bytes(), uint8(0))
		tooBig := ICMPError{Kind: TooBig, MTU: 1400, About: insert(p.Bytes(), Stamp{})}
		f.Add([]byte(tooBig.Write(make([]byte, tooBig.Len()), p.To)), uint8(0))
		p.TCP = &layers.TCP{}
		f.Add(p.Bytes(), uint8(1))
	}
	f.Fuzz(func(t *testing.T, b []byte, size uint8) {
		b = slices.Clone(b)
		etherType := EtherTypeIPv6
		if len(b) >= IPv4Len && b[0]>>4 == 4 && ipv4(b).headerLen() <= len(b) {
			etherType = EtherTypeIPv4
			craft.Reseal(b)
		}
		ip, err := ParseIP(b, etherType)
		if err != nil {
			return
		}
		valid := func(made IP) {
			t.Helper()
			if parsed, err := ParseIP(made, etherType); err != nil || len(parsed) != len(made) {
				t.Fatalf("made % x: %v", made, err)
			}
		}

		FindOption(ip)
		ip.OptionsAllowForwarding()
		ip.Ports()
		testOption.CorrectTooBig(ip)
		ip.Datagram()
		ip.RTPFrame()
		ip.TCPData()
		ip.FlowHash()
		if checksum, ok := ip.Unfinished(); ok && !checksum.Within(ip) {
			t.Fatalf("the checksum is said to be at %+v", checksum)
		}
		if report := (ICMPError{Kind: TooBig, About: ip}); report.Allowed() {
			valid(report.Write(make([]byte, report.Len()), ip.Destination()))
		}
		s, ok := SegmentTunnel(ip, 16, PartialChecksum{Start: int(size), Offset: udpChecksum})
		if !ok {
			s, ok = Segment(ip, int(size))
		}
		if ok {
			for i := range s.Count() {
				segment := s.Write(make([]byte, s.Len(i)), i)
				s.Checksum().Finish(segment)
				valid(segment)
			}
		}
		if f, ok := Fragment(ip, int(size)); ok {
			for i := range f.Count() {
				valid(f.Write(make([]byte, f.Len(i)), i))
			}
		}
		if testOption.Fits(ip) {
			stripped, _, _ := testOption.Strip(insert(ip, Stamp{}))
			equal(t, stripped[ipv4Checksum+2:], ip[ipv4Checksum+2:]) // a checksum of zero has two forms
		}
		for testOption.Present(ip) {
			ip, _, _ = testOption.Strip(ip)
			valid(ip)
		}
	})
}

// To UDP a checksum of zero means that there is none, and IPv6 drops such a packet.
func TestFinishedChecksumIsNeverZero(t *testing.T) {
	p := sampleIPv6
	p.Payload = make([]byte, 2)
	ip := IP(p.Bytes())

	// With its own checksum added as payload, the packet sums to all ones.
	field := ip[IPv6Len+udpChecksum:][:2]
	copy(ip[IPv6Len+udpLen:], field)
	be.PutUint16(field, fold(ip.pseudoHeader(ip.transport())))

	PartialChecksum{Start: IPv6Len, Offset: udpChecksum}.Finish(ip)
	equal(t, field, []byte{0xFF, 0xFF})
}

func TestMultipathHashCoversTheFlowLabelOrThePorts(t *testing.T) {
	p := sampleIPv6
	plain, labelled := IP(p.Bytes()), IP(p.Bytes())
	labelled[3]++
	p.Port = 5004
	otherPort := IP(p.Bytes())

	for _, byPorts := range []bool{false, true} {
		hash := plain.MultipathHash(byPorts)
		if differs := labelled.MultipathHash(byPorts) != hash; differs == byPorts {
			t.Errorf("by ports %v: the flow label counts: %v", byPorts, differs)
		}
		if differs := otherPort.MultipathHash(byPorts) != hash; differs != byPorts {
			t.Errorf("by ports %v: the ports count: %v", byPorts, differs)
		}
	}
}
