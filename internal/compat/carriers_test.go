//go:build linux

package compat

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
)

const (
	shimType  hdr.EtherType = 0x88B5
	silver                  = 1 // the class of the packets, among three
	payload                 = "compat"
	silverTOS               = 12<<2 | 0b10 // AF12 and ECT(0)
)

var option = hdr.Option{IPv4: 222, IPv6: 0x3E}

// A sample is a kind of packet. Releases have recorded the samples by name, so
// one may be added but none may change.
type sample struct {
	name     string
	ipv6     bool
	options  []byte // the packet's own, which the option carrier goes before
	labelled bool
}

var samples = []sample{
	{name: "ipv4"},
	{name: "ipv6", ipv6: true},
	{name: "ipv4+label", labelled: true},
	{name: "ipv6+label", ipv6: true, labelled: true},
	{name: "ipv4+options", options: []byte{1, 1, 1, 0}},
	{name: "ipv6+options", ipv6: true, options: []byte{0x1E, 4, 1, 2, 3, 4}},
}

func (s sample) packet(from, to netip.Addr) craft.Packet {
	return craft.Packet{From: from, To: to, TOS: silverTOS, Options: s.options, Payload: []byte(payload)}
}

// fits reports whether a carrier has room for all that the sample holds.
func (s sample) fits(carrier string) bool {
	return !s.labelled || carrier == "shim" || carrier == "option"
}

func (s sample) stamp(count float64) hdr.Stamp {
	if s.labelled {
		return hdr.Stamp{Count: count, Label: -1234.5, Labelled: true}
	}
	return hdr.Stamp{Count: count}
}

// A frame is an Ethernet frame without its addresses: the EtherType, then the rest.
type frame []byte

func newFrame(etherType hdr.EtherType, parts ...[]byte) frame {
	return append(binary.BigEndian.AppendUint16(nil, uint16(etherType)), slices.Concat(parts...)...)
}

// encode puts a stamp on a packet with the public packages. An edge has no carrier.
func encode(t *testing.T, carrier string, ip hdr.IP, stamp hdr.Stamp) frame {
	switch carrier {
	case "shim":
		shim := make(hdr.Shim, hdr.ShimLen)
		shim.Set(stamp, ip.EtherType())
		return newFrame(shimType, shim, ip)
	case "option":
		n := option.Len(ip)
		ip = option.Insert(append(make([]byte, n), ip...), n, stamp)
	case "dscp":
		levels, err := dscp.NewCarrier(3)
		check(t, err)
		ip = slices.Clone(ip)
		ip.SetDSCP(uint8(levels.Encode(silver, stamp.Count, 0.5)))
	}
	return newFrame(ip.EtherType(), ip)
}

// decode takes a shim or an option off a frame with the public packages.
func decode(t *testing.T, carrier string, f frame) (hdr.IP, hdr.Stamp) {
	if carrier == "shim" {
		shim := hdr.Shim(f[2:])
		stamp, err := shim.Stamp()
		check(t, err)
		ip, err := hdr.ParseIP(shim[hdr.ShimLen:], shim.Type())
		check(t, err)
		return ip, stamp
	}
	ip, err := hdr.ParseIP(f[2:], hdr.EtherType(binary.BigEndian.Uint16(f)))
	check(t, err)
	if !option.Present(ip) {
		t.Fatalf("no option is found in %x", f)
	}
	ip, stamp, err := option.Strip(ip)
	check(t, err)
	return ip, stamp
}

func TestStampsAreWrittenAndReadAlike(t *testing.T) {
	const name, count = "carriers/stamps.txt", 2.5 + 1.0/65536

	var facts []string
	packets, stamps := map[string]hdr.IP{}, map[string]hdr.Stamp{}
	for _, s := range samples {
		from, to := netip.MustParseAddr("198.18.0.2"), netip.MustParseAddr("198.18.1.2")
		if s.ipv6 {
			from, to = netip.MustParseAddr("2001:db8::2"), netip.MustParseAddr("2001:db8:1::2")
		}
		packets[s.name], stamps[s.name] = s.packet(from, to).Bytes(), s.stamp(count)
		for _, carrier := range []string{"shim", "option"} {
			facts = append(facts, fmt.Sprintf("%s %s %x", carrier, s.name, encode(t, carrier, packets[s.name], stamps[s.name])))
		}
	}
	allKeep(t, name, facts)

	for _, r := range releases(t) {
		for _, line := range lines(r.read(t, name)) {
			fields := strings.Fields(line)
			carrier, kind := fields[0], fields[1]
			f, err := hex.DecodeString(fields[2])
			check(t, err)
			if ip, stamp := decode(t, carrier, f); !bytes.Equal(ip, packets[kind]) || stamp != stamps[kind] {
				t.Errorf("%s: %s %s is read as %+v on %x, want %+v on %x", r.path(name), carrier, kind, stamp, ip, stamps[kind], packets[kind])
			}
		}
	}
}

func TestCodepointsAreWrittenAndReadAlike(t *testing.T) {
	var facts []string
	for classes := 1; classes <= 8; classes++ {
		levels, err := dscp.NewCarrier(classes)
		check(t, err)
		for codepoint := range dscp.Codepoint(64) {
			if class, count, ok := levels.Decode(codepoint); ok {
				facts = append(facts, fmt.Sprintf("%d classes: %02d is class %d, count %v, written as %d",
					classes, codepoint, class, count, levels.Encode(class, count, 0.5)))
			}
		}
	}
	allKeep(t, "carriers/codepoints.txt", facts)
}
