package fib

import (
	"net/netip"
	"testing"

	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
)

func TestFirstPolicyThatSelectsAPacketDecides(t *testing.T) {
	const udp, tcp = 17, 6
	lan, far := netip.MustParsePrefix("198.18.0.0/24"), netip.MustParsePrefix("198.19.0.0/16")
	ike := PortSelector{Value: 500, Mask: 0xFFFF}
	policies := []Policy{
		{From: lan, To: far, Protocol: udp, ToPort: ike, Bypass: true},
		{From: lan, To: far, Protocol: tcp, Bypass: true},
		{From: lan, To: far},
	}
	packet := func(from, to netip.Prefix, port uint16) hdr.IP {
		return craft.Packet{From: from.Addr().Next(), To: to.Addr().Next(), Port: port}.Bytes()
	}
	laterFragment := packet(lan, far, 500)
	laterFragment[7] = 1

	for name, test := range map[string]struct {
		ip      hdr.IP
		covered bool
	}{
		"to the far site":  {packet(lan, far, 9), true},
		"IKE":              {packet(lan, far, 500), false},
		"a later fragment": {laterFragment, true},
		"the other way":    {packet(far, lan, 9), false},
	} {
		for _, ipsec := range []IPsec{{Out: policies}, {Forward: policies}} {
			if ipsec.Covers(test.ip) != test.covered {
				t.Errorf("%s: covered = %v", name, !test.covered)
			}
		}
	}
}

func TestHiddenPoliciesMayCoverAnyPacket(t *testing.T) {
	ip := hdr.IP{0: 0x45, 3: hdr.IPv4Len, hdr.IPv4Len - 1: 0}
	for _, hidden := range []bool{false, true} {
		if s := (IPsec{Hidden: hidden}); s.Covers(ip) != hidden || s.InUse() != hidden {
			t.Errorf("with Hidden %t, Covers is %t and InUse is %t", hidden, s.Covers(ip), s.InUse())
		}
	}
}
