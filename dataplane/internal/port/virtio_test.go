//go:build linux

package port_test

import (
	"encoding/binary"
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/lab/labtest"
	"github.com/prorata-router/prorata/microengine"
)

func TestVirtioHeaderThatClaimsMoreHeadersThanThePacketHasDescribesNothing(t *testing.T) {
	pool, err := microengine.NewPool[port.Meta](microengine.Stock{Bytes: 2000, Count: 1000})
	labtest.Check(t, err)
	defer pool.Close()

	host := netip.MustParseAddr("198.18.0.2")
	ip := craft.Packet{From: host, To: host, TCP: &layers.TCP{}, Payload: make([]byte, 60)}.Bytes()
	segments, _ := hdr.Segment(ip, 10)
	for headerLen, want := range map[int]bool{40: true, len(ip): true, len(ip) + 1: false} {
		header := binary.NativeEndian.AppendUint16([]byte{0, byte(port.GSOTCP4)}, uint16(headerLen))
		p := pool.NewCache().Get(len(ip))
		port.ReadVirtio(append(binary.NativeEndian.AppendUint16(header, 10), 0, 0, 0, 0), p)
		if gso := p.Meta.Offload.GSO; gso == port.NoGSO || gso.Describes(ip, &segments) != want {
			t.Errorf("with %d bytes of headers, the type is %d", headerLen, gso)
		}
	}
}
