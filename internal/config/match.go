package config

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"reflect"
	"strconv"
	"strings"

	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/limit"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

var protocols = map[string]uint8{"icmp": 1, "tcp": 6, "udp": 17, "gre": 47, "esp": 50, "icmpv6": 58, "ospf": 89, "sctp": 132}

// decodeMatch decodes a rule's conditions. room is how many more values its port may list.
func decodeMatch(v yamlfile.Value, room *int) settings.Match {
	m := v.Map("from", "to", "protocol", "from_port", "to_port", "port", "class", "mac", "fwmark")
	match := settings.Match{
		Protocol: yamlfile.Convert(m.Get("protocol"), parseProtocol),
		Class:    m.Get("class").Text(),
		FWMark:   yamlfile.Convert(m.Get("fwmark"), parseFWMark),
	}
	lists := settings.AnyOf{
		From:     unlessSingle(decodeValues(m.Get("from"), parsePrefix, room), &match.From),
		To:       unlessSingle(decodeValues(m.Get("to"), parsePrefix, room), &match.To),
		FromPort: unlessSingle(decodeValues(m.Get("from_port"), parsePorts, room), &match.FromPort),
		ToPort:   unlessSingle(decodeValues(m.Get("to_port"), parsePorts, room), &match.ToPort),
		Port:     unlessSingle(decodeValues(m.Get("port"), parsePorts, room), &match.Port),
		MAC:      decodeValues(m.Get("mac"), parseMAC, room),
	}
	if !reflect.ValueOf(lists).IsZero() {
		match.AnyOf = &lists
	}
	return match
}

// decodeValues decodes one value, or a list of them.
func decodeValues[T any](v yamlfile.Value, parse func(string) (T, error), room *int) (values []T) {
	if *room -= v.Len(); *room < 0 {
		v.Fail("the rules of this port list over %d values; mark such packets with a set in nftables, and match their fwmark", limit.RuleValues)
	}
	for item := range v.List() {
		values = append(values, yamlfile.Convert(item.Required("a value"), parse))
	}
	if v.Present() && len(values) == 0 {
		v.Fail("no packet would match an empty list; add a value, or leave the key out")
	}
	return values
}

// unlessSingle returns a list, unless it has one value. It stores that one instead.
func unlessSingle[T any](list []T, single *T) []T {
	if len(list) != 1 {
		return list
	}
	*single = list[0]
	return nil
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

func parseMAC(text string) (hdr.MAC, error) {
	mac, err := net.ParseMAC(text)
	if err != nil || len(mac) != len(hdr.MAC{}) {
		return hdr.MAC{}, errors.New(`not a MAC address; write one such as "02:00:00:00:00:20"`)
	}
	return hdr.MAC(mac), nil
}

// parseFWMark reads numbers as nftables and iptables do, so a leading 0 means octal.
func parseFWMark(text string) (settings.FWMark, error) {
	value, mask, hasMask := strings.Cut(text, "/")
	if !hasMask {
		mask = "0xffffffff"
	}
	v, errValue := strconv.ParseUint(strings.TrimSpace(value), 0, 32)
	m, errMask := strconv.ParseUint(strings.TrimSpace(mask), 0, 32)
	switch {
	case errValue != nil || errMask != nil:
		return settings.FWMark{}, errors.New("not a mark; write a number of up to 32 bits and perhaps a mask, such as 0x10 or 0x10/0xf0")
	case m == 0:
		return settings.FWMark{}, errors.New("with a mask of 0 every packet would match; leave the mask out, or set its bits")
	}
	return settings.FWMark{Value: uint32(v), Mask: uint32(m)}, nil
}

func formatMatch(match settings.Match) (out mapping) {
	v := settings.Values(match)
	prefix := func(p netip.Prefix) string { return quote(p.String()) }
	addValues(&out, "from", v.From, prefix)
	addValues(&out, "to", v.To, prefix)
	out.add(match.Protocol != 0, "protocol", protocolName(match.Protocol))
	addValues(&out, "from_port", v.FromPort, formatPorts)
	addValues(&out, "to_port", v.ToPort, formatPorts)
	addValues(&out, "port", v.Port, formatPorts)
	out.add(match.Class != "", "class", quote(match.Class))
	addValues(&out, "mac", v.MAC, func(mac hdr.MAC) string { return strconv.Quote(net.HardwareAddr(mac[:]).String()) })

	mark := match.FWMark
	out.add(mark.Mask == math.MaxUint32, "fwmark", fmt.Sprintf("%#x", mark.Value))
	out.add(mark.Mask != math.MaxUint32 && mark.Mask != 0, "fwmark", fmt.Sprintf("%#x/%#x", mark.Value, mark.Mask))
	return out
}

func addValues[T any](out *mapping, key string, values []T, format func(T) string) {
	var texts []string
	for _, value := range values {
		texts = append(texts, format(value))
	}
	out.add(len(values) == 1, key, strings.Join(texts, ""))
	out.add(len(values) > 1, key, "["+strings.Join(texts, ", ")+"]")
}

func formatPorts(ports settings.PortRange) string {
	if ports.First == ports.Last {
		return fmt.Sprint(ports.First)
	}
	return fmt.Sprint(ports.First, "-", ports.Last)
}

func protocolName(number uint8) string {
	for name, n := range protocols {
		if n == number {
			return name
		}
	}
	return strconv.Itoa(int(number))
}
