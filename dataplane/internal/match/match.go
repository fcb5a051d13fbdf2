// Package match finds the first of a port's rules that matches a packet.
//
// It uses the bit vectors of "High-Speed Policy-based Packet Forwarding Using Efficient
// Multi-dimensional Range Matching" (Lakshman and Stiliadis). A binary search in each field
// gives the set of rules that the packet's value satisfies, and the answer is the first rule
// in all of those sets. So a thousand rules cost little more than one.
package match

import (
	"encoding/binary"
	"maps"
	"math/bits"
	"net/netip"
	"slices"

	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/limit"
	"github.com/prorata-router/prorata/internal/config/settings"
)

// A Matcher is the conditions of a list of rules. It never changes, and does not allocate.
type Matcher struct {
	all ruleSet

	// A field that no rule tests is nil.
	from4, to4, from6, to6 *field
	fromPort, toPort, port *field
	protocol, class, mac   *field
	marks                  []markField
}

// A markField is the firewall's mark, for the rules that have one mask.
type markField struct {
	mask uint32
	*field
}

// Context is what rules may ask about a packet, besides its bytes.
type Context struct {
	Class  uint8 // by its codepoint
	FWMark uint32

	// The MAC addresses of the neighbours that it came from and is addressed to, or zero.
	Sender, Receiver hdr.MAC
}

// New returns the matcher of a port's valid rules. classes are the names of the classes.
func New(rules []settings.Rule, classes []string) *Matcher {
	// fieldOf asks each rule for the values that it accepts, or nil if it accepts all.
	fieldOf := func(accepts func(settings.Match) []span) *field {
		byRule := make([][]span, len(rules))
		for i, rule := range rules {
			byRule[i] = accepts(rule.Match)
		}
		return newField(byRule)
	}
	m := &Matcher{
		from4:    fieldOf(func(m settings.Match) []span { return prefixSpans(settings.Values(m).From, true) }),
		to4:      fieldOf(func(m settings.Match) []span { return prefixSpans(settings.Values(m).To, true) }),
		from6:    fieldOf(func(m settings.Match) []span { return prefixSpans(settings.Values(m).From, false) }),
		to6:      fieldOf(func(m settings.Match) []span { return prefixSpans(settings.Values(m).To, false) }),
		fromPort: fieldOf(func(m settings.Match) []span { return portSpans(settings.Values(m).FromPort) }),
		toPort:   fieldOf(func(m settings.Match) []span { return portSpans(settings.Values(m).ToPort) }),
		port:     fieldOf(func(m settings.Match) []span { return portSpans(settings.Values(m).Port) }),
		mac:      fieldOf(func(m settings.Match) []span { return macSpans(settings.Values(m).MAC) }),
		protocol: fieldOf(func(m settings.Match) []span { return only(uint64(m.Protocol), m.Protocol != 0) }),
		class:    fieldOf(func(m settings.Match) []span { return only(uint64(slices.Index(classes, m.Class)), m.Class != "") }),
		all:      make(ruleSet, words(len(rules))),
	}

	masks := map[uint32]bool{}
	for i, rule := range rules {
		m.all.put(i, true)
		masks[rule.Match.FWMark.Mask] = true
	}
	delete(masks, 0)
	for _, mask := range slices.Sorted(maps.Keys(masks)) {
		accepts := func(m settings.Match) []span { return only(uint64(m.FWMark.Value), m.FWMark.Mask == mask) }
		m.marks = append(m.marks, markField{mask, fieldOf(accepts)})
	}
	return m
}

// TestsMAC reports whether First needs the MAC addresses of its context.
func (m *Matcher) TestsMAC() bool { return m.mac != nil }

// First returns the index of the first rule that matches a valid packet, or -1.
func (m *Matcher) First(ip hdr.IP, c Context) int {
	var room [(limit.Rules + 63) / 64]uint64
	left := ruleSet(room[:copy(room[:], m.all)])

	from, to := m.from6, m.to6
	if ip.Is4() {
		from, to = m.from4, m.to4
	}
	if from != nil || to != nil {
		from.narrow(left, addressKey(ip.Source()))
		to.narrow(left, addressKey(ip.Destination()))
	}

	protocol, fromPort, toPort := ip.Ports()
	m.protocol.narrow(left, key{low: uint64(protocol)})
	m.fromPort.narrow(left, key{low: uint64(fromPort)})
	m.toPort.narrow(left, key{low: uint64(toPort)})
	m.port.narrowByEither(left, key{low: uint64(fromPort)}, key{low: uint64(toPort)})

	m.class.narrow(left, key{low: uint64(c.Class)})
	m.mac.narrowByEither(left, macKey(c.Sender), macKey(c.Receiver))
	for _, mark := range m.marks {
		mark.narrow(left, key{low: uint64(c.FWMark & mark.mask)})
	}

	for i, word := range left {
		if word != 0 {
			return 64*i + bits.TrailingZeros64(word)
		}
	}
	return -1
}

// only returns the span of one value if a rule tests for it, and else nil.
func only(value uint64, tested bool) []span {
	if !tested {
		return nil
	}
	return []span{{key{low: value}, key{low: value}}}
}

func portSpans(ranges []settings.PortRange) (spans []span) {
	for _, r := range ranges {
		spans = append(spans, span{key{low: uint64(r.First)}, key{low: uint64(r.Last)}})
	}
	return spans
}

func macSpans(addresses []hdr.MAC) (spans []span) {
	for _, mac := range addresses {
		spans = append(spans, span{macKey(mac), macKey(mac)})
	}
	return spans
}

// prefixSpans returns the addresses of one version of IP that the prefixes cover.
func prefixSpans(prefixes []netip.Prefix, is4 bool) []span {
	if len(prefixes) == 0 {
		return nil
	}
	spans := []span{} // a rule for the other version accepts none
	for _, prefix := range prefixes {
		if prefix.Addr().Is4() == is4 {
			first, hostBits := addressKey(prefix.Masked().Addr()), prefix.Addr().BitLen()-prefix.Bits()
			spans = append(spans, span{first, key{high: first.high | (1<<max(hostBits-64, 0) - 1), low: first.low | (1<<hostBits - 1)}})
		}
	}
	return spans
}

func addressKey(a netip.Addr) key {
	b := a.As16()
	return key{high: binary.BigEndian.Uint64(b[:8]), low: binary.BigEndian.Uint64(b[8:])}
}

func macKey(mac hdr.MAC) key {
	return key{high: uint64(binary.BigEndian.Uint16(mac[:2])), low: uint64(binary.BigEndian.Uint32(mac[2:]))}
}
