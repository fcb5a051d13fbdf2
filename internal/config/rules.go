package config

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strings"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/internal/config/limit"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

// decodeRules decodes those of one port.
func decodeRules(list yamlfile.Value) (rules []settings.Rule) {
	room := limit.RuleValues
	for item := range list.UpTo(limit.Rules, "rules") {
		rules = append(rules, decodeRule(item, &room))
	}
	return rules
}

func decodeRule(item yamlfile.Value, room *int) settings.Rule {
	m := item.Map("match", "class", "mark", "meter")
	rule := settings.Rule{Match: decodeMatch(m.Get("match"), room), Class: m.Get("class").Text()}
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
	var out, meter mapping
	out.add(true, "match", formatMatch(rule.Match))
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

func formatRoute(route settings.Route) (out mapping) {
	out.add(true, "to", quote(route.To.String()))
	out.add(true, "port", quote(route.Port))
	out.add(route.Via.IsValid(), "via", quote(route.Via.String()))
	return out
}
