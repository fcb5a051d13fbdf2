package config

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/config/settings"
)

// String returns what Print writes.
func (c Config) String() string {
	var b strings.Builder
	_ = c.Print(&b) // a builder never fails
	return b.String()
}

// Stated is String without the defaults of the queues. Those follow from a port's rate, so a
// router that is given this file derives them again when the rate changes.
func (c Config) Stated() string {
	var b strings.Builder
	_ = c.print(&b, true) // a builder never fails
	return b.String()
}

// Print writes the configuration as a file, with every default filled in.
func (c Config) Print(w io.Writer) error { return c.print(w, false) }

func (c Config) print(w io.Writer, onlyStated bool) error {
	b := bufio.NewWriter(w)

	// When many ports share their rules through an alias, a copy for each port would
	// take megabytes. So the rules get their defaults one port at a time.
	router := c.Router
	router.Ports = slices.Clone(router.Ports)
	for i := range router.Ports {
		router.Ports[i].Rules = nil
	}
	router = router.WithDefaults()

	fmt.Fprintf(b, "forwarding: %s\nclasses:\n", router.Forwarding)
	for _, class := range router.Classes {
		formatClass(b, class)
	}

	fmt.Fprint(b, "ports:\n")
	var rules string
	for i, p := range router.Ports {
		fmt.Fprintf(b, "  - name: %s\n    io: %s\n    ring: %d\n", quote(p.Name), p.IO, p.Ring)
		if p.Optional {
			fmt.Fprint(b, "    optional: true\n")
		}
		if p.Rate != 0 {
			fmt.Fprintf(b, "    rate: %v\n", p.Rate)
		}
		if p.IngressRate != 0 {
			fmt.Fprintf(b, "    ingress_rate: %v\n", p.IngressRate)
		}
		if p.Wash {
			fmt.Fprint(b, "    wash: true\n")
		}
		if p.Overhead != "" {
			fmt.Fprintf(b, "    overhead: %s\n", quote(string(p.Overhead)))
		}
		formatEmulation(b, p)
		formatCarrier(b, p.Carrier)
		if p.Queue.Rate != 0 || !reflect.ValueOf(c.Router.Ports[i].Queue).IsZero() {
			if onlyStated || p.Rate != 0 && p.IngressRate != 0 { // two rates have two sets of defaults
				formatStatedQueue(b, c.Router.Ports[i], p.Queue)
			} else {
				formatQueue(b, p)
			}
		}

		if i == 0 || !reflect.DeepEqual(c.Router.Ports[i].Rules, c.Router.Ports[i-1].Rules) {
			alone := settings.Config{Classes: router.Classes, Ports: c.Router.Ports[i : i+1]}.WithDefaults()
			rules = formatList("    ", "rules", alone.Ports[0].Rules, formatRule)
		}
		fmt.Fprint(b, rules)
	}
	fmt.Fprint(b, formatList("", "routes", router.Routes, formatRoute))

	if router.LabelFlows != 0 {
		fmt.Fprintf(b, "surf:\n  flows: %d\n", router.LabelFlows)
	}
	fmt.Fprintf(b, "microengines:\n  layout: %s\n  busy_poll: %t\n  receivers: %d\n", router.Layout, router.BusyPoll, router.Receivers)
	if router.Workers > 1 {
		fmt.Fprintf(b, "  workers: %d\n", router.Workers)
	}
	if len(router.CPUs) > 0 {
		fmt.Fprintf(b, "  cpus: %s\n", strings.ReplaceAll(fmt.Sprint(router.CPUs), " ", ", "))
	}
	fmt.Fprintf(b, "metrics:\n  listen: %s\n", quote(cmp.Or(c.Listen, DefaultListen)))
	fmt.Fprintf(b, "capture:\n  socket: %s\n", quote(cmp.Or(c.Socket, DefaultSocket)))
	return b.Flush()
}

func formatList[T any](indent, key string, items []T, format func(T) mapping) string {
	var b strings.Builder
	if len(items) > 0 {
		fmt.Fprintf(&b, "%s%s:\n", indent, key)
	}
	for _, item := range items {
		fmt.Fprintf(&b, "%s  - %v\n", indent, format(item))
	}
	return b.String()
}

// formatStatedQueue takes from the queue with its defaults only what no rate changes.
func formatStatedQueue(b *bufio.Writer, stated settings.Port, resolved aqm.Config) {
	fmt.Fprintf(b, "    queue:\n      discipline: %s\n      trigger: %s\n      ecn: %t\n", resolved.Discipline, resolved.Trigger, resolved.ECN)
	if limit := formatLimit(stated.Queue); limit != "0" {
		fmt.Fprintf(b, "      limit: %s\n", limit)
	}
	for _, s := range allSections() {
		var pairs []string
		unset := s.format(settings.Port{})
		for i, value := range s.format(stated) {
			if value != unset[i] {
				pairs = append(pairs, s.keys[i]+": "+value)
			}
		}
		if len(pairs) > 0 && s.appliesTo(resolved) {
			fmt.Fprintf(b, "      %s: {%s}\n", s.name, strings.Join(pairs, ", "))
		}
	}
}

func formatEmulation(b *bufio.Writer, p settings.Port) {
	fmt.Fprintf(b, "    delay: %v\n", p.Delay)
	if p.Jitter != 0 {
		fmt.Fprintf(b, "    jitter: %v\n", p.Jitter)
	}
	if p.Loss != 0 {
		fmt.Fprintf(b, "    loss: %s\n", number(p.Loss))
	}
	if p.LossBurst != 0 {
		fmt.Fprintf(b, "    loss_burst: %s\n", number(p.LossBurst))
	}
	if p.TransmissionTime {
		fmt.Fprint(b, "    transmission_time: true\n")
	}
}

func formatCarrier(b *bufio.Writer, c carrier.Carrier) {
	switch c.Type {
	case carrier.Shim:
		fmt.Fprintf(b, "    carrier: {type: shim, ethertype: 0x%04X}\n", uint16(c.EtherType))
	case carrier.Option:
		fmt.Fprintf(b, "    carrier: {type: option, ipv4: %d, ipv6: 0x%02X}\n", c.Option.IPv4, c.Option.IPv6)
	case carrier.DSCP:
		fmt.Fprint(b, "    carrier: {type: dscp}\n")
	case carrier.None:
	}
}

func formatClass(b *bufio.Writer, class settings.Class) {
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
	formatGuarantee(b, class.Guarantee)
	for _, segment := range class.Utility {
		pieces = append(pieces, fmt.Sprintf("{rate: %v, slope: %s}", segment.Width, number(segment.Slope)))
	}
	if len(pieces) > 0 {
		fmt.Fprintf(b, ", utility: [%s]", strings.Join(pieces, ", "))
	}
	fmt.Fprint(b, "}\n")
}

func number(x float64) string { return strconv.FormatFloat(x, 'f', -1, 64) }

var (
	plainText = regexp.MustCompile(`^([A-Za-z][A-Za-z0-9_.-]*|([0-9]+\.){3}[0-9]+([:/][0-9]+)?)$`)
	yamlWord  = regexp.MustCompile(`^(?i:null|true|false|yes|no|on|off|y|n)$`)
)

// quote puts a user's text in quotes if YAML could read it as anything but that text.
func quote(text string) string {
	if plainText.MatchString(text) && !yamlWord.MatchString(text) {
		return text
	}
	return strconv.Quote(text)
}
