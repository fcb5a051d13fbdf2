package settings

import (
	"fmt"
	"net/netip"
	"reflect"
	"slices"

	"github.com/prorata-router/prorata/hdr"
)

// A Match is a set of conditions that must all hold. A zero field matches every packet.
type Match struct {
	From, To netip.Prefix
	Protocol uint8

	// Port matches the source port or the destination port. Only TCP, UDP and SCTP have
	// ports, and of a fragmented datagram only the first fragment shows them.
	FromPort, ToPort, Port PortRange

	Class string // by the codepoint that it came with

	FWMark FWMark // needs the kernel to forward
	AnyOf  *AnyOf
}

// AnyOf has lists of values, of which a packet must have one each. A value in the Match's
// field of the same name counts as one more of the list. An empty list matches every packet.
type AnyOf struct {
	From, To               []netip.Prefix
	FromPort, ToPort, Port []PortRange
	MAC                    []hdr.MAC // of a neighbour that the packet came from, or is addressed to
}

// A PortRange is the transport ports from First to Last.
type PortRange struct{ First, Last uint16 }

// An FWMark matches a packet if the bits of the Mask in its firewall mark are the Value.
type FWMark struct{ Value, Mask uint32 }

// Values returns all the values that a match lists, with those of its own fields first.
func Values(m Match) (all AnyOf) {
	if m.AnyOf != nil {
		all = *m.AnyOf
	}
	all.From, all.To = prepend(m.From, m.From.IsValid(), all.From), prepend(m.To, m.To.IsValid(), all.To)
	all.FromPort, all.ToPort = prepend(m.FromPort, m.FromPort != PortRange{}, all.FromPort), prepend(m.ToPort, m.ToPort != PortRange{}, all.ToPort)
	all.Port = prepend(m.Port, m.Port != PortRange{}, all.Port)
	return all
}

// SameMatch reports whether two matches are written alike.
func SameMatch(a, b Match) bool {
	lists, others := a.AnyOf, b.AnyOf
	a.AnyOf = others
	return a == b && reflect.DeepEqual(lists, others)
}

func prepend[T any](value T, isSet bool, list []T) []T {
	if !isSet {
		return list
	}
	return append([]T{value}, list...)
}

func (m Match) validate() error {
	v := Values(m)
	has := func(prefixes []netip.Prefix, is4 bool) bool {
		return len(prefixes) == 0 || slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Addr().Is4() == is4 })
	}
	inVersion := func(is4 bool) bool { return has(v.From, is4) && has(v.To, is4) }
	switch {
	case slices.ContainsFunc(slices.Concat(v.From, v.To), func(p netip.Prefix) bool { return !p.IsValid() }):
		return invalid("from", "a list has an invalid prefix; remove it")
	case !inVersion(true) && !inVersion(false):
		return invalid("to", "no packet goes from one version of IP to the other; write a rule for each")
	case m.FWMark.Value&^m.FWMark.Mask != 0:
		return invalid("fwmark", "the value has bits outside the mask, so no packet would match; write %#x/%#x", m.FWMark.Value, m.FWMark.Mask|m.FWMark.Value)
	case slices.ContainsFunc(v.MAC, func(mac hdr.MAC) bool { return mac == hdr.MAC{} || mac[0]&1 != 0 }):
		return invalid("mac", `no host sends from this address; use one that "ip neigh" shows`)
	}

	const anyProtocol, tcp, udp, sctp = 0, 6, 17, 132
	for i, list := range [][]PortRange{v.FromPort, v.ToPort, v.Port} {
		for _, ports := range list {
			switch setting := []string{"from_port", "to_port", "port"}[i]; {
			case ports.First > ports.Last:
				return invalid(setting, "the range is backwards; write %s", fmt.Sprint(ports.Last, "-", ports.First))
			case !slices.Contains([]uint8{anyProtocol, tcp, udp, sctp}, m.Protocol):
				return invalid(setting, "only tcp, udp and sctp have ports; leave it out, or change the protocol")
			}
		}
	}
	return nil
}

// MatchesMAC reports whether any rule needs to know the neighbours' MAC addresses.
func MatchesMAC(c Config) bool {
	return slices.ContainsFunc(c.Ports, func(p Port) bool {
		return slices.ContainsFunc(p.Rules, func(r Rule) bool { return len(Values(r.Match).MAC) > 0 })
	})
}

// KernelOnlyFeature returns the first setting that only the kernel's forwarding can honour.
func KernelOnlyFeature(c Config) (setting, problem string) {
	for i, p := range c.Ports {
		if j := slices.IndexFunc(p.Rules, func(r Rule) bool { return r.Match.FWMark.Mask != 0 }); j >= 0 {
			return fmt.Sprintf("ports[%d].rules[%d].match.fwmark", i, j), "a rule matches the firewall's mark"
		}
	}
	return "", ""
}
