package config

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
)

func withMatch(match string) string {
	return strings.Replace(sample, "name: eth0", "{name: eth0, rules: [{match: "+match+", class: gold}]}", 1)
}

func TestMatchesMeanWhatTheySayAndPrintAsTheyRead(t *testing.T) {
	dns, calls := settings.PortRange{First: 53, Last: 53}, settings.PortRange{First: 3478, Last: 3481}
	host := []netip.Prefix{netip.MustParsePrefix("198.18.0.20/32"), netip.MustParsePrefix("2001:db8::/64")}
	for text, want := range map[string]settings.Match{
		"{port: [53]}":                               {Port: dns},
		"{port: [53, 3478-3481], protocol: udp}":     {Protocol: 17, AnyOf: &settings.AnyOf{Port: []settings.PortRange{dns, calls}}},
		`{from: [198.18.0.20, "2001:db8::/64"]}`:     {AnyOf: &settings.AnyOf{From: host}},
		`{mac: "02:00:00:00:00:2A"}`:                 {AnyOf: &settings.AnyOf{MAC: []hdr.MAC{{2, 5: 0x2A}}}},
		`{mac: [02-00-00-00-00-20, 0200.0000.0021]}`: {AnyOf: &settings.AnyOf{MAC: []hdr.MAC{{2, 5: 0x20}, {2, 5: 0x21}}}},
		"{fwmark: 0x10/0xf0}":                        {FWMark: settings.FWMark{Value: 0x10, Mask: 0xF0}},
		"{fwmark: 0}":                                {FWMark: settings.FWMark{Mask: 0xFFFFFFFF}},
		"{fwmark: 4294967295}":                       {FWMark: settings.FWMark{Value: 0xFFFFFFFF, Mask: 0xFFFFFFFF}},
	} {
		read := mustDecode(t, withMatch(text))
		for _, c := range []Config{read, mustDecode(t, read.String())} {
			if diff := cmp.Diff(want, c.Router.Ports[0].Rules[0].Match, cmpopts.EquateComparable(netip.Prefix{})); diff != "" {
				t.Errorf("%s: %s", text, diff)
			}
		}
	}
}

func TestWrongMatchesAreRefusedWithTheRemedy(t *testing.T) {
	for text, want := range map[string]string{
		withMatch("{port: []}"):                                     "match.port: no packet would match an empty list",
		withMatch("{port: [53, 0]}"):                                `match.port[1]: "0": not a port`,
		withMatch("{port: [53, 9-1]}"):                              "the range is backwards; write 1-9",
		withMatch("{port: [53, ~]}"):                                "match.port[1]",
		withMatch("{port: [" + strings.Repeat("1,", 10_001) + "]}"): "match their fwmark",
		withMatch(`{from: [198.18.0.1, 198.18.0.2], to: "::1"}`):    "from one version of IP to the other",
		withMatch(`{mac: "02:00:00:00:20"}`):                        "not a MAC address",
		withMatch(`{mac: "ff:ff:ff:ff:ff:ff"}`):                     "no host sends from this address",
		withMatch("{fwmark: 0x100000000}"):                          "not a mark",
		withMatch("{fwmark: 0x11/0xf0}"):                            "write 0x11/0xf1",
		withMatch("{fwmark: 0/0}"):                                  "every packet would match",
		withMatch("{port: [1, 2]}}, {match: {port: [1, 2]}"):        "rules[0] takes all of its packets",
		withMatch("{fwmark: 1}") + "forwarding: prorata\n":          `match.fwmark: "1": a rule matches the firewall's mark, but`,
	} {
		if _, _, err := decode(text); err == nil || !strings.Contains(err.Error(), want) || !strings.HasPrefix(err.Error(), "r.yaml:6: ") {
			t.Errorf("got %.200v, want line 6 and %q", err, want)
		}
	}
}

func TestIngressRateHasItsPortsQueueWithDefaultsOfItsOwn(t *testing.T) {
	for ports, want := range map[string][2]string{
		"{name: wan, rate: 500Kbit, ingress_rate: 90Mbit, wash: true}":                {"pi2 61ms", "pi2 15ms"},
		"{name: wan, ingress_rate: 90Mbit, overhead: docsis, queue: {limit: 50ms}}":   {"red 0s", "pi2 15ms"},
		"{name: wan, rate: 1Mbit, ingress_rate: 90Mbit, queue: {pi2: {target: 7ms}}}": {"pi2 7ms", "pi2 7ms"},
	} {
		read := mustDecode(t, "classes: [{name: all, dscp: [default], loss: 1}]\nports: ["+ports+"]")
		for _, c := range []Config{read, mustDecode(t, read.String())} {
			var got [2]string
			for i, p := range settings.WithIngressPorts(c.Router).WithDefaults().Ports {
				got[i] = p.Queue.Trigger + " " + p.Queue.PI2.Target.String()
			}
			if p := c.Router.Ports[0]; got != want || p.IngressRate != 90*aqm.Mbit || p.Wash != strings.Contains(ports, "wash") {
				t.Errorf("%s: the queues have %q, want %q; it prints as\n%v", ports, got, want, read)
			}
		}
	}
}

func TestWrongIngressAndWashAreRefusedWithTheRemedy(t *testing.T) {
	for port, want := range map[string]string{
		"ingress_rate: 90":                                      `ports[0].ingress_rate: "90": the rate has no unit`,
		"ingress_rate: 1Mbit, carrier: {type: dscp}":            `give that one's port a "rate" instead`,
		"rate: 1Gbit, ingress_rate: 1Kbit, queue: {limit: 1ms}": "ports[0].queue.limit",
		"ingress_rate: 1Mbit, overhead: wifi":                   "ports[0].overhead",
		"wash: true, carrier: {type: dscp}":                     "ports[0].wash",
	} {
		_, _, err := decode("classes: [{name: all, dscp: [default], loss: 1}]\nports: [{name: wan, " + port + "}]")
		if err == nil || !strings.Contains(err.Error(), want) || !strings.HasPrefix(err.Error(), "r.yaml:2: ") {
			t.Errorf("got %v, want line 2 and %q", err, want)
		}
	}
}
