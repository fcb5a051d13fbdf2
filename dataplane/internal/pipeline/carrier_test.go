//go:build linux

package pipeline_test

import (
	"bytes"
	"encoding/binary"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/stats"
)

// stamped returns a gold packet as a router would send it.
func stamped(c Carrier, p craft.Packet, count float64) frame {
	ip, stamp := hdr.IP(p.Bytes()), hdr.Stamp{Count: count}
	room := make([]byte, carrier.Length(&c, ip))
	switch c.Type {
	case CarrierShim:
		hdr.Shim(room).Set(stamp, ip.EtherType())
		return ethernet(c.EtherType, room, ip)
	case CarrierOption:
		ip = c.Option.Insert(append(room, ip...), len(room), stamp)
	case CarrierNone:
	default:
		levels, _ := dscp.NewCarrier(len(olympic))
		ip.SetDSCP(uint8(levels.Encode(0, count, 0)))
	}
	return ethernet(ip.EtherType(), ip)
}

// virtualArrivals returns the sum of the counts offered to port 1.
func (r *rig) virtualArrivals() (total float64) {
	for _, class := range r.Snapshot().Ports[1].Classes {
		total += class.VirtualArrivals
	}
	return total
}

func TestCountCrossesAnyTwoCarriersAndTheHostSeesItsOwnPacket(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		in, between := rapid.SampledFrom(allCarriers).Draw(t, "in"), rapid.SampledFrom(allCarriers).Draw(t, "between")
		p := rapid.SampledFrom(overBoth).Draw(t, "packet")
		p.TOS |= rapid.Uint8Max(3).Draw(t, "ECN")
		small := aqm.Config{Limit: 10}
		core := newRig(t, LayoutFused, Port{Carrier: in, Queue: small}, Port{Carrier: between, Queue: small})
		edge := newRig(t, LayoutFused, Port{Carrier: between, Queue: small}, Port{Queue: small})

		f := stamped(in, p, 4)
		f.checksum = hdr.PartialChecksum{Start: len(f.bytes) - len(p.Payload) - 8, Offset: 6}
		binary.BigEndian.PutUint16(f.bytes[f.checksum.Start+6:], udpPseudoHeader(p))
		core.inject(0, f)

		// A card could not find the checksum behind a shim.
		crossing := core.only(1)
		if finished := crossing.checksum.Start == 0; finished != (between == shim) {
			t.Fatalf("with the carrier %s, it left with the checksum %+v", between.Type, crossing.checksum)
		}
		edge.inject(0, crossing)

		p.TTL = 62
		if got := onTheWire(t, edge.only(1))[0][hdr.EthernetLen:]; !bytes.Equal(got, p.Bytes()) {
			t.Fatalf("delivered % x", got)
		}
		if count := edge.virtualArrivals(); count != 4 {
			t.Fatalf("the count of 4 became %v", count)
		}
	})
}

func TestForgedCarriersDoNotHideBehindOneAnother(t *testing.T) {
	other := Carrier{Type: CarrierOption, Option: hdr.Option{IPv4: 94, IPv6: 0x1E}}
	for _, p := range overBoth {
		r := newRig(t, LayoutFused, Port{}, Port{}, Port{Carrier: option}, Port{Carrier: other})
		ip := hdr.IP(p.Bytes())
		for _, c := range []Carrier{option, other, option} {
			ip = c.Option.Insert(append(make([]byte, carrier.Length(&c, ip)), ip...), carrier.Length(&c, ip), hdr.Stamp{Count: 9})
		}
		r.inject(0, ethernet(ip.EtherType(), ip))

		p.TTL = 63
		if got := r.only(1).ip(); !bytes.Equal(got, p.Bytes()) || r.virtualArrivals() != 1 || r.Snapshot().Ports[0].CarriersIgnored != 3 {
			t.Errorf("delivered % x with a count of %v", got, r.virtualArrivals())
		}
	}
}

func TestShimOfAnotherPortIsStrippedButNotTrusted(t *testing.T) {
	other := Carrier{Type: CarrierShim, EtherType: 0x88B6}
	r := newRig(t, LayoutFused, Port{Carrier: shim}, Port{}, Port{Carrier: other})
	r.inject(0, stamped(other, overIPv4, 9))

	r.only(1)
	if count, ignored := r.virtualArrivals(), r.Snapshot().Ports[0].CarriersIgnored; count != 1 || ignored != 1 {
		t.Errorf("it arrived with a count of %v, and %d carriers were ignored", count, ignored)
	}
}

func TestBadStampsFromTheCore(t *testing.T) {
	for _, c := range []Carrier{shim, option} {
		r := newRig(t, LayoutFused, Port{Carrier: c}, Port{})
		future := stamped(c, overIPv6, 1)
		future.bytes[bytes.Index(future.bytes, []byte("\x01\x00\x00\x01\x00\x00"))] = 2
		r.inject(0, stamped(c, overIPv6, 0), stamped(c, overIPv6, 60000), future)

		r.dropped(stats.BadCarrier, 1)
		if got := r.virtualArrivals(); got != 1+aqm.MaxCount || r.Snapshot().Ports[0].CarriersIgnored != 2 {
			t.Errorf("%s: counts of 0 and 60000 added up to %v", c.Type, got)
		}
	}
}

func TestPacketWithoutRoomGoesWithoutTheCarrier(t *testing.T) {
	crowded, minimal := overIPv4, overIPv6
	crowded.Options, minimal.Payload = bytes.Repeat([]byte{1}, 32), make([]byte, hdr.MinIPv6MTU-48)

	for _, test := range []struct {
		carrier Carrier
		packet  craft.Packet
	}{{option, crowded}, {option, minimal}, {shim, minimal}} {
		r := newRig(t, LayoutFused, Port{}, Port{Carrier: test.carrier})
		r.plane.Table().Links[1].MTU = hdr.MinIPv6MTU
		r.inject(0, frameOf(test.packet))

		test.packet.TTL = 63
		if !bytes.Equal(r.only(1).ip(), test.packet.Bytes()) || r.Snapshot().Ports[1].CarriersOmitted != 1 {
			t.Errorf("%s, %v: changed or not counted", test.carrier.Type, test.packet.From)
		}
	}
}

func TestLabelIsMadeAtTheEdgeAndKeptInTheCore(t *testing.T) {
	surf := Port{Carrier: shim, Queue: aqm.Config{Discipline: "surf"}}
	r := newRig(t, LayoutFused, Port{}, surf, surf)
	labelOut := func(in int, label float32) float32 {
		f := stamped(shim, overIPv4, 1)
		hdr.Shim(f.bytes[hdr.EthernetLen:]).Set(hdr.Stamp{Count: 1, Label: label, Labelled: true}, hdr.EtherTypeIPv4)
		r.inject(in, f)
		stamp, _ := hdr.Shim(r.only(1).bytes[hdr.EthernetLen:]).Stamp()
		if !stamp.Labelled {
			t.Errorf("no label on a packet from port %d", in)
		}
		return stamp.Label
	}

	if got := labelOut(2, 7); got != 7 {
		t.Errorf("the core changed a label of 7 to %v", got)
	}
	if got := labelOut(0, 7); got > 0 {
		t.Errorf("a host got away with the label %v", got)
	}
	if got := labelOut(2, float32(math.NaN())); !(got <= 0) || r.Snapshot().Ports[2].CarriersIgnored != 1 {
		t.Errorf("a label of NaN became %v", got)
	}
}
