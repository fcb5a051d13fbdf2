package config

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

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
