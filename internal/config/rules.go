package config

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

var protocols = map[string]uint8{"icmp": 1, "tcp": 6, "udp": 17, "gre": 47, "esp": 50, "icmpv6": 58, "ospf": 89, "sctp": 132}

func decodeRule(item yamlfile.Value) settings.Rule {
	m := item.Map("match", "class", "mark", "meter")
	match := m.Get("match").Map("from", "to", "protocol", "from_port", "to_port", "port", "class")
	rule := settings.Rule{
		Match: settings.Match{
			From:     yamlfile.Convert(match.Get("from"), parsePrefix),
			To:       yamlfile.Convert(match.Get("to"), parsePrefix),
			Protocol: yamlfile.Convert(match.Get("protocol"), parseProtocol),
			FromPort: yamlfile.Convert(match.Get("from_port"), parsePorts),
			ToPort:   yamlfile.Convert(match.Get("to_port"), parsePorts),
			Port:     yamlfile.Convert(match.Get("port"), parsePorts),
			Class:    match.Get("class").Text(),
		},
		Class: m.Get("class").Text(),
	}
	if mark := m.Get("mark"); mark.Present() {
		rule.Mark = new(yamlfile.Convert(mark, dscp.Parse))
	}
	if meter := m.Get("meter").Map("rate", "burst", "excess_burst", "peak_rate", "peak_burst", "yellow", "red"); meter.Present() {
		rule.Meter = &settings.Meter{
			Rate:        yamlfile.Convert(meter.Get("rate").Required("10Mbit"), aqm.ParseRate),
			Burst:       decodeBytes(meter.Get("burst"), 1, math.MaxInt),
			ExcessBurst: decodeBytes(meter.Get("excess_burst"), 0, math.MaxInt32),
			PeakRate:    yamlfile.Convert(meter.Get("peak_rate"), aqm.ParseRate),
			PeakBurst:   decodeBytes(meter.Get("peak_burst"), 1, math.MaxInt),
			Yellow:      meter.Get("yellow").Text(),
			Red:         meter.Get("red").Text(),
		}
	}
	return rule
}

func decodeRoute(item yamlfile.Value) settings.Route {
	m := item.Map("to", "port", "via")
	return settings.Route{
		To:   yamlfile.Convert(m.Get("to").Required("198.18.9.0/24"), parsePrefix),
		Port: m.Get("port").Required("tun0").Text(),
		Via: yamlfile.Convert(m.Get("via"), func(text string) (netip.Addr, error) {
			addr, err := netip.ParseAddr(text)
			if err != nil || addr.Zone() != "" {
				return addr, errors.New("not an address; write one such as 198.18.1.2 or 2001:db8::2")
			}
			return addr, nil
		}),
	}
}

// parsePrefix also accepts an address with no length, as a /32 or a /128.
func parsePrefix(text string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(text); err == nil && addr.Zone() == "" {
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, errors.New("not a prefix; write one such as 198.18.1.0/24, 0.0.0.0/0 or 2001:db8::/32")
	}
	return prefix, nil
}

func parseProtocol(text string) (uint8, error) {
	if number, ok := protocols[strings.ToLower(text)]; ok {
		return number, nil
	}
	number, err := strconv.ParseUint(text, 10, 8)
	if err != nil || number == 0 {
		return 0, errors.New("unknown protocol; use tcp, udp, sctp, icmp, icmpv6, gre, esp, ospf, or a number from 1 to 255")
	}
	return uint8(number), nil
}

func parsePorts(text string) (settings.PortRange, error) {
	from, to, isRange := strings.Cut(text, "-")
	if !isRange {
		to = from
	}
	first, errFirst := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
	last, errLast := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
	if errFirst != nil || errLast != nil || first == 0 || last == 0 {
		return settings.PortRange{}, errors.New("not a port; write one from 1 to 65535, or a range such as 5000-5099")
	}
	return settings.PortRange{First: uint16(first), Last: uint16(last)}, nil
}

// A mapping is written on one line, with only the keys that apply.
type mapping []string

func (m *mapping) add(applies bool, key string, value any) {
	if applies {
		*m = append(*m, fmt.Sprint(key, ": ", value))
	}
}

func (m mapping) String() string { return "{" + strings.Join(m, ", ") + "}" }

// DescribeRule returns a rule as a file would have it, on one line.
func DescribeRule(rule settings.Rule) string { return formatRule(rule).String() }

func formatRule(rule settings.Rule) mapping {
	var out, match, meter mapping
	match.add(rule.Match.From.IsValid(), "from", quote(rule.Match.From.String()))
	match.add(rule.Match.To.IsValid(), "to", quote(rule.Match.To.String()))
	match.add(rule.Match.Protocol != 0, "protocol", protocolName(rule.Match.Protocol))
	for i, ports := range []settings.PortRange{rule.Match.FromPort, rule.Match.ToPort, rule.Match.Port} {
		key := []string{"from_port", "to_port", "port"}[i]
		match.add(ports.Last != 0 && ports.First == ports.Last, key, ports.First)
		match.add(ports.First != ports.Last, key, fmt.Sprint(ports.First, "-", ports.Last))
	}
	match.add(rule.Match.Class != "", "class", quote(rule.Match.Class))

	out.add(true, "match", match)
	out.add(rule.Class != "", "class", quote(rule.Class))
	if rule.Mark != nil {
		out.add(true, "mark", *rule.Mark)
	}
	if m := rule.Meter; m != nil {
		meter.add(true, "rate", m.Rate)
		meter.add(true, "burst", m.Burst)
		meter.add(m.PeakRate == 0, "excess_burst", m.ExcessBurst)
		meter.add(m.PeakRate != 0, "peak_rate", m.PeakRate)
		meter.add(m.PeakRate != 0, "peak_burst", m.PeakBurst)
		meter.add(true, "yellow", quote(m.Yellow))
		meter.add(true, "red", quote(m.Red))
		out.add(true, "meter", meter)
	}
	return out
}

func protocolName(number uint8) string {
	for name, n := range protocols {
		if n == number {
			return name
		}
	}
	return strconv.Itoa(int(number))
}

func formatRoute(route settings.Route) (out mapping) {
	out.add(true, "to", quote(route.To.String()))
	out.add(true, "port", quote(route.Port))
	out.add(route.Via.IsValid(), "via", quote(route.Via.String()))
	return out
}
