package hdr

import (
	"slices"
	"testing"

	"github.com/gopacket/gopacket/layers"
)

func TestFragmentsOfOneDatagramAreOneMessage(t *testing.T) {
	split := map[string]func(id uint8) []IP{
		"IPv4": func(id uint8) (parts []IP) {
			p := sampleIPv4
			p.ID, p.Payload = uint16(id), make([]byte, 200)
			f, _ := Fragment(p.Bytes(), 100)
			for i := range f.Count() {
				parts = append(parts, f.Write(make([]byte, f.Len(i)), i))
			}
			return parts
		},
		"IPv6": func(id uint8) (parts []IP) {
			for _, offsetAndMore := range []byte{0<<3 | 1, 1<<3 | 1, 2 << 3} {
				header := []byte{protocolUDP, 0, 0, offsetAndMore, 0, 0, 0, id}
				ip := IP(slices.Concat(sampleIPv6.Bytes()[:IPv6Len], header, make([]byte, 8)))
				ip[ipv6NextHeader] = protocolFragment
				ip.updateLength()
				parts = append(parts, ip)
			}
			return parts
		},
	}
	for name, fragments := range split {
		parts := fragments(0)
		id := parts[0].Datagram().ID
		for i, ip := range parts {
			if got := ip.Datagram(); id == 0 || got != (Message{ID: id, Last: i == len(parts)-1}) {
				t.Errorf("%s: fragment %d is %+v", name, i, got)
			}
		}
		if fragments(1)[0].Datagram().ID == id {
			t.Errorf("%s: two datagrams have one ID", name)
		}
	}
	if got := IP(sampleIPv4.Bytes()).Datagram(); got.ID != 0 {
		t.Errorf("a whole packet is %+v", got)
	}
}

func TestRTPFrame(t *testing.T) {
	frame := func(first, second, timestamp byte) Message {
		p := sampleIPv6
		p.Payload = []byte{first, second, 0, 1, 0, 0, 0, timestamp, 1, 2, 3, 4}
		return IP(p.Bytes()).RTPFrame()
	}
	start := frame(0x80, 96, 1)
	if start.ID == 0 || start.Last || frame(0x80, 0x80|96, 1) != (Message{ID: start.ID, Last: true}) || frame(0x80, 96, 2).ID == start.ID {
		t.Error("frames are not told apart by timestamp and marker")
	}
	if frame(0x80, 200, 1).ID != 0 || frame(0x40, 96, 1).ID != 0 || IP(sampleIPv6.Bytes()).RTPFrame().ID != 0 {
		t.Error("RTCP, or what is not RTP, was taken for a frame")
	}
}

func TestTCPData(t *testing.T) {
	p := sampleIPv4
	p.TCP = &layers.TCP{Seq: 1<<32 - 2}
	if start, end := IP(p.Bytes()).TCPData(); start != 1<<32-2 || end != 3 {
		t.Errorf("five bytes span %d to %d", start, end)
	}
	p.Payload = nil
	if start, end := IP(p.Bytes()).TCPData(); start != 0 || end != 0 {
		t.Errorf("a bare acknowledgement spans %d to %d", start, end)
	}
}
