package hdr

import (
	"bytes"
	"slices"
	"testing"

	"github.com/gopacket/gopacket/ip4defrag"
	"github.com/gopacket/gopacket/layers"
	"pgregory.net/rapid"

	"github.com/prorata-router/prorata/internal/bench/craft"
)

func TestSegmentsAreWhatTheSenderWouldHaveSent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		whole := anyPacket(t)
		size := rapid.IntRange(1, 400).Draw(t, "size")
		payloads := slices.Collect(slices.Chunk(whole.Payload, size))
		segments, ok := Segment(whole.Bytes(), size)
		if !ok || segments.Count() != len(payloads) {
			t.Fatalf("%d segments, %v; want %d", segments.Count(), ok, len(payloads))
		}

		for i, payload := range payloads {
			p := whole
			p.Payload, p.ID = payload, whole.ID+uint16(i)
			if whole.TCP != nil {
				tcp, last := *whole.TCP, i == len(payloads)-1
				tcp.Seq += uint32(i * size)
				tcp.CWR, tcp.PSH, tcp.FIN = i == 0, last, last
				p.TCP = &tcp
			}
			want, checksum := p.Bytes(), segments.Checksum()
			if field := want[checksum.Start+checksum.Offset:]; be.Uint16(field) == 0 {
				be.PutUint16(field, 0xFFFF)
			}

			got := segments.Write(make([]byte, segments.Len(i)), i)
			checksum.Finish(got)
			equal(t, got, want)
		}
	})
}

func TestCoalescingSegmentsGivesTheirRunBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		whole, size := anyPacket(t), rapid.IntRange(1, 100).Draw(t, "size")
		segments, _ := Segment(whole.Bytes(), size)
		first := rapid.IntRange(0, segments.Count()-1).Draw(t, "first")
		n := rapid.IntRange(1, segments.Count()-first).Draw(t, "segments")
		run := segments.WriteRun(make([]byte, segments.RunLen(first, n)), first, n)

		again, _ := Segment(run, size)
		var joined, previous IP
		for i := range n {
			segment := segments.Write(make([]byte, segments.Len(first+i)), first+i)
			equal(t, again.Write(make([]byte, again.Len(i)), i), segment)
			switch {
			case i == 0:
				joined = append(make(IP, 0, len(run)), segment...)
			case segment.Follows(previous) != (whole.TCP != nil) || previous.Follows(segment):
				t.Fatalf("Follows is wrong about segment %d", first+i)
			case whole.TCP != nil:
				joined = joined.Coalesce(segment)
			}
			previous = segment
		}
		if plan, _ := Segment(joined, size); whole.TCP != nil {
			equal(t, plan.WriteRun(joined, 0, n), run)
		}

		inPlace := whole.Bytes()
		segments, _ = Segment(inPlace, size)
		equal(t, segments.WriteRun(inPlace[first*size:][:len(run)], first, n), run)
	})
}

// A super-packet has one header, so any difference between its segments' would be lost.
func TestSegmentWithAnotherHeaderDoesNotFollow(t *testing.T) {
	for _, p := range []craft.Packet{sampleIPv4, sampleIPv6} {
		p.TCP = &layers.TCP{ACK: true, Options: []layers.TCPOption{{OptionType: layers.TCPOptionKindTimestamps, OptionData: make([]byte, 8)}}}
		p.Payload = make([]byte, 20)
		segments, _ := Segment(p.Bytes(), 10)
		first, second := segments.Write(make([]byte, segments.Len(0)), 0), segments.Write(make([]byte, segments.Len(1)), 1)

		for i := first.fixedLen(); i < segments.HeaderLen(); i++ {
			changed, offset := slices.Clone(second), i-first.fixedLen()
			changed[i] ^= tcpECE
			if want := offset == tcpChecksum || offset == tcpChecksum+1; changed.Follows(first) != want {
				t.Errorf("%v: with byte %d of TCP changed, Follows is %v", p.From, offset, !want)
			}
		}
	}
}

func TestSegmentsOfATunnel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		inner, outer := anyPacket(t), rapid.SampledFrom([]craft.Packet{sampleIPv4, sampleIPv6}).Draw(t, "outer")
		if inner.From.Is6() {
			inner.Options = nil
		}
		size := rapid.IntRange(1, 400).Draw(t, "size")
		writeTunnelHeaders := func(ip []byte, id int) IP {
			outer.ID, outer.Payload = uint16(id), slices.Concat(make([]byte, 8+EthernetLen), ip) // as VXLAN does
			return outer.Bytes()
		}
		plain, _ := Segment(inner.Bytes(), size)
		whole, checksum := writeTunnelHeaders(inner.Bytes(), 0), plain.Checksum()
		checksum.Start += len(whole) - len(inner.Bytes())

		segments, ok := SegmentTunnel(whole, size, checksum)
		if !ok || segments.Count() != plain.Count() {
			t.Fatalf("not found in % x", whole)
		}
		for i := range plain.Count() {
			want := plain.Write(make([]byte, plain.Len(i)), i)
			plain.Checksum().Finish(want)
			got := segments.Write(make([]byte, segments.Len(i)), i)
			checksum.Finish(got)
			equal(t, got, writeTunnelHeaders(want, i))
		}
	})
}

func TestSegmentChecksumsUseTheFinalDestination(t *testing.T) {
	direct := sampleIPv6.Bytes()
	routing := append([]byte{protocolUDP, 2, 4, 1, 0, 0, 0, 0}, direct[ipv6Destination:IPv6Len]...)
	routed := IP(slices.Concat(direct[:IPv6Len], routing, direct[IPv6Len:]))
	routed[ipv6NextHeader] = protocolRouting
	routed[IPv6Len-1]++ // a stop on the way
	routed.updateLength()

	segments, _ := Segment(routed, 100)
	got := segments.Write(make([]byte, segments.Len(0)), 0)
	segments.Checksum().Finish(got)
	equal(t, got, routed)
}

func TestFragmentsReassemble(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := sampleIPv4
		p.Payload = rapid.SliceOfN(rapid.Byte(), 200, 600).Draw(t, "payload")
		p.Payload = p.Payload[:len(p.Payload)&^7] // the reassembler refuses a last fragment under 8 bytes

		// Fragments of fragments too, as on a path that narrows twice.
		packets := []IP{p.Bytes()}
		for _, mtu := range []int{rapid.IntRange(68, 200).Draw(t, "mtu"), 68} {
			var next []IP
			for _, ip := range packets {
				f, _ := Fragment(ip, mtu)
				for i := range f.Count() {
					if f.Len(i) > mtu {
						t.Fatalf("a fragment of %d bytes for an MTU of %d", f.Len(i), mtu)
					}
					next = append(next, f.Write(make([]byte, f.Len(i)), i))
				}
			}
			packets = next
		}

		var whole *layers.IPv4
		reassembler := ip4defrag.NewIPv4Defragmenter()
		for _, ip := range packets {
			var err error
			if whole, err = reassembler.DefragIPv4(craft.Decode(ip).NetworkLayer().(*layers.IPv4)); err != nil {
				t.Fatal(err)
			}
		}
		if whole == nil {
			t.Fatal("the fragments do not make a whole")
		}
		equal(t, whole.Payload, p.Bytes()[IPv4Len:])
	})
}

func TestOnlyCopiedOptionsGoIntoLaterFragments(t *testing.T) {
	p := sampleIPv4
	p.Options = []byte{7, 7, 4, 0, 0, 0, 0, optionNOP, 148, 4, 0, 0} // record route, then router alert
	p.Payload = make([]byte, 100)
	f, _ := Fragment(p.Bytes(), 100)

	equal(t, f.Write(make([]byte, f.Len(0)), 0)[IPv4Len:][:12], p.Options)
	equal(t, f.Write(make([]byte, f.Len(1)), 1)[IPv4Len:][:12], append(bytes.Repeat([]byte{optionNOP}, 8), 148, 4, 0, 0))
}

func TestFragmentRefuses(t *testing.T) {
	forbidden := sampleIPv4
	forbidden.DontFragment = true
	for name, ip := range map[string]IP{"IPv6": sampleIPv6.Bytes(), "don't fragment": forbidden.Bytes()} {
		if _, ok := Fragment(ip, 68); ok {
			t.Errorf("%s was fragmented", name)
		}
	}
}
