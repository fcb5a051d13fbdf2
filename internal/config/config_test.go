package config

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/text/encoding/unicode"

	"github.com/prorata-router/prorata/internal/config/limit"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

const sample = `classes:
  - {name: gold,   dscp: [AF11, EF],      loss: 1}
  - {name: silver, dscp: [AF12],          loss: 2}
  - {name: bronze, dscp: [AF13, default], loss: 4}
ports:
  - name: eth0
  - name: eth1
    rate: 40Mbit
    delay: 5ms
    carrier: {type: shim, ethertype: 0x88B5}
    queue:
      limit: 100
`

func decode(text string) (Config, []*yamlfile.Error, error) {
	file, err := yamlfile.Parse("r.yaml", []byte(text))
	if err != nil {
		return Config{}, nil, err
	}
	c, err := Check(file)
	return c, file.Warnings(), err
}

func mustDecode(t *testing.T, text string) Config {
	t.Helper()
	c, warnings, err := decode(text)
	if err != nil || len(warnings) > 0 {
		t.Fatalf("%v %v in\n%s", err, warnings, text)
	}
	return c
}

func TestDefaultsAreFilledIn(t *testing.T) {
	const want = `forwarding: auto
classes:
  - {name: gold, dscp: [AF11, EF], loss: 1}
  - {name: silver, dscp: [AF12], loss: 2}
  - {name: bronze, dscp: [AF13, default], loss: 4}
ports:
  - name: eth0
    io: afpacket
    ring: 4096
    delay: 0s
  - name: eth1
    io: afpacket
    ring: 4096
    rate: 40Mbit
    delay: 5ms
    carrier: {type: shim, ethertype: 0x88B5}
    queue:
      discipline: epld-path
      limit: 100
      trigger: red
      red: {min: 5, max: 80, probability: 0.29, weight: 0.002}
      ecn: false
microengines:
  layout: auto
  busy_poll: false
  receivers: 1
metrics:
  listen: 127.0.0.1:10950
capture:
  socket: "@prorata/capture"
`
	if diff := cmp.Diff(want, mustDecode(t, sample).String()); diff != "" {
		t.Error(diff)
	}
}

func TestPrintedConfigurationReadsBackTheSame(t *testing.T) {
	texts := []string{
		strings.Replace(sample, "gold", `"null, {a}: #\"é\\"`, 1),
		strings.Replace(sample, "gold", `"null"`, 1) + "metrics: {listen: '[::1]:80'}\n",
		sample + "      discipline: epld\n      epld: {last: all}\nmetrics: {listen: off}\n",
		sample + "      discipline: debt\n      debt: {cap: false}\n      plr: {history: 500}\n      ecn: true\n",
		sample + "    overhead: 22 ptm\n    optional: true\nforwarding: prorata\n",
		sample + "      discipline: epd\n      pepd: {high: 30, rtp: true}\n",
		sample + "      discipline: eds\n      trigger: pie\n      pie: {target: 1.5ms}\n",
		strings.Replace(sample, "loss: 2", "loss: 2, delay: 3, weight: 0.5, utility: [{rate: 1M, slope: 2}]", 1) + "surf:\n",
	}
	paths, _ := filepath.Glob("../../configs/*.yaml")
	if len(paths) == 0 {
		t.Error("no example files")
	}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		texts = append(texts, string(text))
	}

	for _, text := range texts {
		first := mustDecode(t, text)
		second := mustDecode(t, first.String())
		first.Router, second.Router = first.Router.WithDefaults(), second.Router.WithDefaults()
		if diff := cmp.Diff(first, second, cmpopts.EquateComparable(netip.Prefix{}, netip.Addr{})); diff != "" {
			t.Error(diff)
		}
	}
}

func TestOtherSpellingsMeanTheSame(t *testing.T) {
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sample)
	if err != nil {
		t.Fatal(err)
	}
	want := mustDecode(t, sample).String()
	for name, text := range map[string]string{
		"byte-order mark":  "\uFEFF" + sample,
		"UTF-16":           utf16,
		"CRLF":             strings.ReplaceAll(sample, "\n", "\r\n"),
		"Latin-1 comment":  "# caf\xE9\n" + sample,
		"document marks":   "%YAML 1.2\n---\n" + sample + "...\n",
		"comment first":    "# a router\n---\n" + sample,
		"case and spaces":  strings.NewReplacer("AF11", "af11", "EF", "46", "40Mbit", "40 Mbps", "5ms", "5 MS", "shim", "Shim", "0x88B5", "34997").Replace(sample),
		"lone codepoint":   strings.Replace(sample, "[AF12]", "AF12", 1),
		"implied default":  strings.Replace(sample, ", default", "", 1),
		"derived limit":    strings.Replace(sample, "limit: 100", "trigger: red", 1),
		"anchor and merge": strings.NewReplacer("- name: eth0", "- &port {name: eth0}", "- name: eth1", "- <<: *port\n    name: eth1").Replace(sample),
	} {
		t.Run(name, func(t *testing.T) {
			if diff := cmp.Diff(want, mustDecode(t, text).String()); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestErrorsNameTheLineTheValueAndTheRemedy(t *testing.T) {
	var many string
	for i := range 6 {
		many += fmt.Sprintf("  - {name: c%d, dscp: [%d], loss: 1}\n", i, i)
	}
	for _, test := range []struct {
		edits []string
		want  string
	}{
		{[]string{"rate:", "rat:"}, `r.yaml:8: ports[1]: "rat": unknown key; did you mean "rate"?`},
		{[]string{"ports:", "colour: red\nports:"}, `r.yaml:5: "colour": unknown key; use one of forwarding, classes, ports,`},
		{[]string{"ports:", "forwarding: linux\nports:"}, `r.yaml:5: forwarding: "linux": unknown way of forwarding; use auto, prorata or kernel`},
		{[]string{"ports:", "forwarding: kernel\nports:"}, `r.yaml:11: ports[1].carrier.type: "shim": a shim cannot be forwarded under "forwarding: kernel"; use`},
		{[]string{"delay: 5ms", "overhead: fibre"}, `r.yaml:9: ports[1].overhead: "fibre": unknown word "fibre"; start with a number of bytes or one of raw, bridged-llcsnap`},
		{[]string{"rate: 40Mbit", "overhead: 18"}, `r.yaml:8: ports[1].overhead: "18": it counts only towards a rate`},
		{[]string{"40Mbit", "40Mbot"}, `r.yaml:8: ports[1].rate: "40Mbot": unknown unit "Mbot"; write a number and a unit`},
		{[]string{"40Mbit", "40"}, `r.yaml:8: ports[1].rate: "40": the rate has no unit; write`},
		{[]string{" 40Mbit", ""}, `r.yaml:8: ports[1].rate: has no value; give it one`},
		{[]string{"40Mbit", "[1M]"}, `r.yaml:8: ports[1].rate: expected a single value`},
		{[]string{"5ms", "5"}, `r.yaml:9: ports[1].delay: "5": not a time; write`},
		{[]string{"5ms", "5m"}, `r.yaml:9: ports[1].delay: "5m": out of range; use 0s to 10s`},
		{[]string{"[AF12]", "[AF12, 46]"}, `r.yaml:3: classes[1].dscp[1]: "46": codepoint EF is already in class gold; keep it in one`},
		{[]string{"[AF13, default]", "[default, AF13, ef]"}, `r.yaml:4: classes[2].dscp[2]: "ef": codepoint EF is already in class gold`},
		{[]string{"[AF12]", "[default]"}, `r.yaml:4: classes[2].dscp: default is already in class silver`},
		{[]string{"[AF12]", "[AF14]"}, `r.yaml:3: classes[1].dscp[0]: "AF14": unknown codepoint; use`},
		{[]string{"[AF12]", "[]"}, `r.yaml:3: classes[1].dscp: class silver would get no traffic`},
		{[]string{"loss: 2", "loss: 0"}, `r.yaml:3: classes[1].loss: "0": use a number above 0`},
		{[]string{"loss: 2", "loss: .nan"}, `r.yaml:3: classes[1].loss: ".nan": use a number above 0`},
		{[]string{"loss: 2", "loss: 1e9"}, `r.yaml:3: classes[1].loss: "1e9": out of range`},
		{[]string{",          loss: 2", ""}, `r.yaml:3: classes[1].loss: missing; add it, as in "loss: 2"`},
		{[]string{"silver", "argent\xE9"}, "r.yaml:3: \"argent\uFFFD\": not UTF-8; save"},
		{[]string{"silver", "gold"}, `r.yaml:3: classes[1].name: "gold": two classes have this name`},
		{[]string{"eth1", "eth0"}, `r.yaml:7: ports[1].name: "eth0": two ports have this name`},
		{[]string{"ports:", many + "ports:", "shim, ethertype: 0x88B5", "dscp"}, `r.yaml:16: ports[1].carrier.type: "dscp": the dscp carrier has room for 1 to 8 classes, not 9; merge`},
		{[]string{", ethertype: 0x88B5", ""}, `r.yaml:10: ports[1].carrier.ethertype: missing; add it, as in "ethertype: 0x88B5"`},
		{[]string{"0x88B5", "0x0800"}, `r.yaml:10: ports[1].carrier.ethertype: "0x0800": the shim needs an EtherType of its own`},
		{[]string{"shim, ethertype: 0x88B5", "option, ipv4: 222, ipv6: 0xDE"}, `r.yaml:10: ports[1].carrier.ipv6: "0xDE": the option needs`},
		{[]string{"shim", "dscp"}, `r.yaml:10: ports[1].carrier: "ethertype": unknown key`},
		{[]string{"shim", "mpls"}, `r.yaml:10: ports[1].carrier.type: "mpls": unknown carrier; use shim, option or dscp`},
		{[]string{"limit: 100", "limit: 0"}, `r.yaml:12: ports[1].queue.limit: "0": use a whole number of 1 or more`},
		{[]string{"limit: 100", "discipline: cake"}, `r.yaml:12: ports[1].queue.discipline: "cake": unknown discipline; use one of fifo,`},
		{[]string{"limit: 100", "red: {max: 200}"}, `r.yaml:12: ports[1].queue.red.max: "200": must be above 0 and within the limit of 100`},
		{[]string{"limit: 100", "discipline: pepd\n      pepd: {low: 50, high: 40}"}, `r.yaml:13: ports[1].queue.pepd.low: "50": must be from 1 to the high threshold of 40`},
		{[]string{"limit: 100", "discipline: epd\n      pepd: {high: 101}"}, `r.yaml:13: ports[1].queue.pepd.high: "101": must be within the limit of 100`},
		{[]string{"limit: 100", "discipline: pie\n      pie: {target: 0s}"}, `r.yaml:13: ports[1].queue.pie.target: "0s": use a time above 0`},
		{[]string{"loss: 2", "loss: 2, utility: [{rate: 1M, slope: 1}, {rate: 1M, slope: 2}]"}, `r.yaml:3: classes[1].utility[1].slope: "2": steeper than the piece before it`},
		{[]string{"name: eth0", "{name: eth0, io: dpdk}"}, `r.yaml:6: ports[0].io: "dpdk": unknown kind of port; use afpacket, afxdp or tun`},
		{[]string{"ports:", "microengines: {workers: 17}\nports:"}, `r.yaml:5: microengines.workers: "17": out of range; use 1 to 16`},
		{[]string{"ports:", "microengines: {workers: 9}\nports:"}, `r.yaml:5: microengines.workers: "9": each worker needs a port of its own; use at most 2`},
		{[]string{"ports:", "microengines: {workers: 2, layout: pipeline}\nports:"}, `r.yaml:5: microengines.workers: "2": each worker runs all stages on one microengine; leave out the layout, or use fused`},
		{[]string{"ports:", "microengines: {workers: 2, receivers: 2}\nports:"}, `r.yaml:5: microengines.workers: "2": each worker receives for itself; give either workers or receivers`},
		{[]string{"ports:", "microengines: {receivers: 17}\nports:"}, `r.yaml:5: microengines.receivers: "17": out of range; use 1 to 16`},
		{[]string{"ports:", "microengines: {cpus: [0, 5000]}\nports:"}, `r.yaml:5: microengines.cpus: out of range; number the CPUs from 0 to 1023`},
		{[]string{"delay: 5ms", "io: tun"}, `r.yaml:10: ports[1].carrier.type: "shim": a TUN port has no Ethernet header`},
		{[]string{"delay: 5ms", "rules: [{class: gold}]"}, `r.yaml:9: ports[1].rules: rules are for an edge`},
		{[]string{"name: eth0", "{name: t%d, io: tun}"}, `r.yaml:6: ports[0].name: "t%d": Linux would take it for a pattern; choose a name without %`},
		{[]string{"name: eth0", "{name: eth0, rules: [{class: gold}, {match: {port: 9}, class: silver}]}"}, `r.yaml:6: ports[0].rules[1]: rules[0] takes all of its packets`},
		{[]string{"name: eth0", "{name: eth0, rules: [{match: {protocol: icmp, port: 9}}]}"}, `r.yaml:6: ports[0].rules[0].match.port: "9": only tcp, udp and sctp have ports`},
		{[]string{"ports:", "routes: [{to: 0.0.0.0/0, port: eth0, via: 224.0.0.1}]\nports:"}, `r.yaml:5: routes[0].via: "224.0.0.1": no neighbour can have`},
		{[]string{"ports:", "routes: [{to: '::/0', port: eth0, via: 198.18.0.2}]\nports:"}, `r.yaml:5: routes[0].via: "198.18.0.2": an IPv6 route needs an IPv6 next hop`},
		{[]string{"name: eth0", "{name: eth0, rules: [{class: tin}]}"}, `r.yaml:6: ports[0].rules[0].class: "tin": unknown class; use one of`},
		{[]string{"name: eth0", "{name: eth0, rules: [{match: {port: 9-1}}]}"}, `r.yaml:6: ports[0].rules[0].match.port: "9-1": the range is backwards; write 1-9`},
		{[]string{"name: eth0", "{name: eth0, rules: [{meter: {rate: 2M, peak_rate: 1M}}]}"}, `r.yaml:6: ports[0].rules[0].meter.peak_rate: "1M": below the rate`},
		{[]string{"ports:", "routes: [{to: 198.18.1.1/24, port: eth0}]\nports:"}, `r.yaml:5: routes[0].to: "198.18.1.1/24": not the start of a prefix; write it as 198.18.1.0/24`},
		{[]string{"ports:", "routes: [{to: '::/0', port: eth7}]\nports:"}, `r.yaml:5: routes[0].port: "eth7": unknown port; use one of eth0, eth1`},
		{[]string{"    delay", "\tdelay"}, `r.yaml:9: "delay: 5ms": not valid YAML: indented with a tab; use spaces`},
		{[]string{"delay: 5ms", "rate: 1M"}, `r.yaml:9: "rate: 1M": not valid YAML: mapping key "rate" already defined`},
		{[]string{"5ms", "*slow"}, `r.yaml:9: "delay: *slow": not valid YAML: an alias refers to no anchor`},
		{[]string{"ports:", "---\nports:"}, `r.yaml:6: a second document starts here`},
		{[]string{"ports:", "metrics: {listen: 10950}\nports:"}, `r.yaml:5: metrics.listen: "10950": use an address and a port`},
		{[]string{sample, ""}, `r.yaml:1: classes: missing; add it`},
	} {
		_, _, err := decode(strings.NewReplacer(test.edits...).Replace(sample))
		if err == nil || !strings.HasPrefix(err.Error(), test.want) {
			t.Errorf("got  %v\nwant %s", err, test.want)
		}
	}
}

func TestWarnings(t *testing.T) {
	for text, want := range map[string]string{
		strings.Replace(sample, "    rate: 40Mbit\n", "", 1):  "r.yaml:10: ports[1].queue: a queue without a rate",
		sample + "      trigger: tail\n      red: {min: 1}\n": "r.yaml:14: ports[1].queue.red: has no effect under epld-path with the tail trigger",
		strings.Replace(sample, "0x88B5", "0x8864", 1):        "r.yaml:10: ports[1].carrier.ethertype: ",
		sample + "      epld: {last: 2}\n":                    "r.yaml:13: ports[1].queue.epld: has no effect under epld-path",
	} {
		_, warnings, err := decode(text)
		if err != nil || len(warnings) != 1 || !strings.HasPrefix(warnings[0].Error(), want) {
			t.Errorf("got %v, %v; want %s", warnings, err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(sample)
	f.Add("classes: &a [*a]\nports: &b\n  - <<: *b\n")
	f.Fuzz(func(t *testing.T, text string) {
		if c, _, err := decode(text); err == nil {
			if _, _, err := decode(c.String()); err != nil {
				t.Errorf("cannot read what was printed: %v", err)
			}
		}
	})
}

// A program that makes its configuration itself meets the limits of a file.
func TestLimitsHoldWithoutAFile(t *testing.T) {
	one := settings.Config{Classes: []settings.Class{{Name: "gold", Loss: 1}}, Ports: []settings.Port{{Name: "eth0"}}}
	classes, ports, rules := one, one, one
	classes.Classes = make([]settings.Class, limit.Classes+1)
	ports.Ports = make([]settings.Port, limit.Ports+1)
	rules.Ports = []settings.Port{{Name: "eth0", Rules: make([]settings.Rule, limit.Rules+1)}}

	for most, c := range map[int]settings.Config{limit.Classes: classes, limit.Ports: ports, limit.Rules: rules} {
		if err := c.Validate(); err == nil || !strings.HasSuffix(err.Error(), fmt.Sprint(" ", most)) {
			t.Errorf("one more than %d: %v", most, err)
		}
	}
}
