package hdr

import (
	"slices"
	"testing"

	"github.com/prorata-router/prorata/internal/bench/craft"
)

func TestOptionsAllowForwarding(t *testing.T) {
	for name, test := range map[string]struct {
		packet  craft.Packet
		options []byte
		want    bool
	}{
		"router alert":             {sampleIPv4, []byte{148, 4, 0, 0}, true},
		"loose source route":       {sampleIPv4, []byte{131, 7, 4, 198, 18, 1, 2, 0}, false},
		"strict source route":      {sampleIPv4, []byte{137, 7, 4, 198, 18, 1, 2, 0}, false},
		"source route after a NOP": {sampleIPv4, []byte{1, 131, 7, 4, 198, 18, 1, 2}, false},
		"anything after the end":   {sampleIPv4, []byte{0, 131, 9, 9}, true},
		"length of 1":              {sampleIPv4, []byte{94, 1, 0, 0}, false},
		"length past the header":   {sampleIPv4, []byte{94, 5, 0, 0}, false},
		"IPv6, may be skipped":     {sampleIPv6, []byte{0, 0x1E, 3, 0xFF, 0xFF, 0xFF}, true},
		"IPv6, discard":            {sampleIPv6, []byte{0x5E, 4, 0, 0, 0, 0}, false},
		"IPv6, discard and answer": {sampleIPv6, []byte{0x9E, 4, 0, 0, 0, 0}, false},
		"IPv6, past the header":    {sampleIPv6, []byte{0x1E, 5, 0, 0, 0, 0}, false},
	} {
		test.packet.Options = test.options
		if got := IP(test.packet.Bytes()).OptionsAllowForwarding(); got != test.want {
			t.Errorf("%s: allowed is %v", name, got)
		}
	}
}

func TestPortsAreFoundBehindExtensionHeaders(t *testing.T) {
	p := sampleIPv6
	p.Port = 5004
	plain := p.Bytes()

	// Each header is 24 bytes. Only AH counts them in units of 4.
	for protocol, lengthField := range map[uint8]uint8{protocolDestination: 2, protocolRouting: 2, protocolAuth: 4} {
		ip := IP(slices.Concat(plain[:IPv6Len], []byte{protocolUDP, lengthField, 23: 0}, plain[IPv6Len:]))
		ip[ipv6NextHeader] = protocol
		ip.updateLength()
		if got, from, to := ip.Ports(); got != protocolUDP || from != p.Port || to != p.Port {
			t.Errorf("behind header %d: protocol %d, from port %d to %d", protocol, got, from, to)
		}
	}
}
