package config

import (
	"cmp"
	"fmt"
	"reflect"
	"regexp"
	"strconv"
	"strings"

	"github.com/prorata-router/prorata/dataplane"
)

// String returns the configuration as a file, with every default filled in.
func (c Config) String() string {
	var b strings.Builder
	router := c.Router.WithDefaults()

	b.WriteString("classes:\n")
	for _, class := range router.Classes {
		formatClass(&b, class)
	}

	b.WriteString("ports:\n")
	for i, p := range router.Ports {
		fmt.Fprintf(&b, "  - name: %s\n    io: %s\n    ring: %d\n", quote(p.Name), p.IO, p.Ring)
		if p.Rate != 0 {
			fmt.Fprintf(&b, "    rate: %v\n", p.Rate)
		}
		fmt.Fprintf(&b, "    delay: %v\n", p.Delay)
		formatCarrier(&b, p.Carrier)
		if p.Rate != 0 || !reflect.ValueOf(c.Router.Ports[i].Queue).IsZero() {
			formatQueue(&b, p)
		}
		formatList(&b, "    ", "rules", p.Rules, formatRule)
	}
	formatList(&b, "", "routes", router.Routes, formatRoute)

	if router.LabelFlows != 0 {
		fmt.Fprintf(&b, "surf:\n  flows: %d\n", router.LabelFlows)
	}
	fmt.Fprintf(&b, "microengines:\n  layout: %s\n  busy_poll: %t\n  receivers: %d\n", router.Layout, router.BusyPoll, router.Receivers)
	if len(router.CPUs) > 0 {
		fmt.Fprintf(&b, "  cpus: %s\n", strings.ReplaceAll(fmt.Sprint(router.CPUs), " ", ", "))
	}
	fmt.Fprintf(&b, "metrics:\n  listen: %s\n", quote(cmp.Or(c.Listen, DefaultListen)))
	fmt.Fprintf(&b, "capture:\n  socket: %s\n", quote(cmp.Or(c.Socket, DefaultSocket)))
	return b.String()
}

func formatList[T any](b *strings.Builder, indent, key string, items []T, format func(T) mapping) {
	if len(items) > 0 {
		fmt.Fprintf(b, "%s%s:\n", indent, key)
	}
	for _, item := range items {
		fmt.Fprintf(b, "%s  - %v\n", indent, format(item))
	}
}

func formatCarrier(b *strings.Builder, c dataplane.Carrier) {
	switch c.Type {
	case dataplane.CarrierShim:
		fmt.Fprintf(b, "    carrier: {type: shim, ethertype: 0x%04X}\n", uint16(c.EtherType))
	case dataplane.CarrierOption:
		fmt.Fprintf(b, "    carrier: {type: option, ipv4: %d, ipv6: 0x%02X}\n", c.Option.IPv4, c.Option.IPv6)
	case dataplane.CarrierDSCP:
		b.WriteString("    carrier: {type: dscp}\n")
	case dataplane.CarrierNone:
	}
}

func formatClass(b *strings.Builder, class dataplane.Class) {
	var codepoints, pieces []string
	for _, codepoint := range class.DSCP {
		codepoints = append(codepoints, codepoint.String())
	}
	if class.Default {
		codepoints = append(codepoints, "default")
	}
	fmt.Fprintf(b, "  - {name: %s, dscp: [%s], loss: %s", quote(class.Name), strings.Join(codepoints, ", "), number(class.Loss))

	if class.Delay != 0 {
		fmt.Fprintf(b, ", delay: %s", number(class.Delay))
	}
	if class.Weight != 0 {
		fmt.Fprintf(b, ", weight: %s", number(class.Weight))
	}
	for _, segment := range class.Utility {
		pieces = append(pieces, fmt.Sprintf("{rate: %v, slope: %s}", segment.Width, number(segment.Slope)))
	}
	if len(pieces) > 0 {
		fmt.Fprintf(b, ", utility: [%s]", strings.Join(pieces, ", "))
	}
	b.WriteString("}\n")
}

func number(x float64) string { return strconv.FormatFloat(x, 'f', -1, 64) }

var (
	plainText = regexp.MustCompile(`^([A-Za-z][A-Za-z0-9_.-]*|([0-9]+\.){3}[0-9]+([:/][0-9]+)?)$`)
	yamlWord  = regexp.MustCompile(`^(?i:null|true|false|yes|no|on|off|y|n)$`)
)

// quote keeps a user's text from being read as anything else.
func quote(text string) string {
	if plainText.MatchString(text) && !yamlWord.MatchString(text) {
		return text
	}
	return strconv.Quote(text)
}
