//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/monitor/status"
)

// automatic is what a file asks for if it does not say how to forward.
var automatic = dataplane.Config{Forwarding: dataplane.ForwardingAuto, Classes: olympic.Classes}

// gatewayRules masquerade, and let in only the replies to what the LAN has sent.
const gatewayRules = `table inet gateway {
	chain forward {
		type filter hook forward priority 0; policy drop
		iifname "eth0" accept
		ct state established,related accept
	}
	chain nat {
		type nat hook postrouting priority 100
		oifname "eth1" masquerade
	}
}
`

func addFirewall(t testing.TB, node *namespaces.Node, rules string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "rules")
	check(t, os.WriteFile(path, []byte(rules), 0o600))
	sh(t, node, "nft -f %s", path)
}

// newGateway has host a on its LAN, and host b outside.
func newGateway(t *testing.T) *lone {
	t.Helper()
	l := newLone(t)
	setKernelForwarding(t, l.node, "1")
	addFirewall(t, l.node, gatewayRules)
	return l
}

func statusOf(t *testing.T, router *namespaces.Router) (s status.Status) {
	t.Helper()
	page, err := router.Get(t.Context(), "/status")
	check(t, err)
	check(t, json.Unmarshal(page, &s))
	return s
}

// unloadable is in the warning that every router behind a kernel without nft_queue gives.
const unloadable = "may not load again"

// ofTheSetUp returns the other warnings.
func ofTheSetUp(all []status.Warning) []status.Warning {
	return slices.DeleteFunc(all, func(w status.Warning) bool { return strings.Contains(w.Problem, unloadable) })
}

func TestASavedRulesetLoadsOrTheRouterWarns(t *testing.T) {
	sideBySide(t)
	l := newGateway(t).startWith(t, automatic, dataplane.Port{Rate: aqm.Gbit, IngressRate: aqm.Mbit})
	saved := filepath.Join(t.TempDir(), "saved")
	check(t, os.WriteFile(saved, []byte(sh(t, l.node, "nft list ruleset")), 0o600))
	if output, err := spawn(t, l.a, "nft -f %s", saved)(); err != nil && !strings.Contains(statusOf(t, l.Router).String(), unloadable) {
		t.Errorf("the ruleset does not load, and the status does not say so:\n%s", output)
	}
}

func bothAddresses(host *namespaces.Node) []netip.Addr { return []netip.Addr{host.IPv4(), host.IPv6()} }

// answers checks that three pings get one reply each. Without -w, ping would wait only an
// instant for the last. With it, ping sends more while a reply is late.
func answers(t *testing.T, from *namespaces.Node, addresses ...netip.Addr) {
	t.Helper()
	for _, address := range addresses {
		output := ping(t, from, "-c 3 -i 0.02 -w 10", address)
		for sequence := range 3 {
			if strings.Count(output, fmt.Sprintf("icmp_seq=%d ttl=", 1+sequence)) != 1 {
				t.Errorf("ping %d did not get one reply:\n%s", 1+sequence, output)
			}
		}
	}
}

func TestGatewayKeepsItsNATAndFirewallAndHoldsTheRatio(t *testing.T) {
	timed(t, 25)
	l := newGateway(t).startWith(t, automatic, dataplane.Port{Rate: 30 * aqm.Mbit})
	if s := statusOf(t, l.Router); s.Forwarding != "kernel" || !strings.Contains(s.ForwardingReason, `table "gateway"`) || len(ofTheSetUp(s.Warnings)) > 0 {
		t.Errorf("forwarding is %q, because %s; warnings: %v", s.Forwarding, s.ForwardingReason, s.Warnings)
	}
	contains(t, l.Log(), "by=kernel")

	for _, address := range bothAddresses(l.a) {
		if reaches(t, l.b, address) {
			t.Errorf("%v can be reached from outside", address)
		}
	}
	if n := kernelCount(t, l.a, "Icmp*InEchos"); n != 0 {
		t.Errorf("%d pings from outside came in", n)
	}

	for _, address := range bothAddresses(l.a) {
		sh(t, l.b, "ip route add blackhole %v", address) // so only translated packets are answered
	}
	for _, address := range bothAddresses(l.b) {
		download(t, l.a, l.b, address, 1<<20)
		holdsRatio(t, udpLoss(t, l.a, l.b, address, "--time 4"), olympic.Classes, 0.05)
		scrape(t, l.Router).balance(t)
	}
}

func TestGatewayForwardsAfterTheRouterIsKilled(t *testing.T) {
	sideBySide(t)
	l := newGateway(t)
	before := settings(t, l.node)
	c := automatic
	c.Ports = []dataplane.Port{{Name: "eth0"}, {Name: "eth1", Rate: 10 * aqm.Mbit}}
	killed, err := namespaces.StartRouter(t.Context(), l.node, program, c)
	check(t, err)
	if outage := outageAfter(t, l, killed, syscall.SIGKILL, 3*time.Second); outage >= time.Second {
		t.Errorf("nothing passed for %v", outage)
	}
	_ = killed.Stop()
	answers(t, l.a, bothAddresses(l.b)...)

	// The next run takes over the table that the killed one has left.
	l.startWith(t, automatic, c.Ports[1])
	answers(t, l.a, bothAddresses(l.b)...)
	if sent := scrape(t, l.Router).sum("sent_packets_total", "eth1"); sent < 6 {
		t.Errorf("the new router has sent %v packets", sent)
	}
	check(t, l.Stop())
	if diff := cmp.Diff(before, settings(t, l.node)); diff != "" {
		t.Errorf("the stopped router left changes:\n%s", diff)
	}
}

func TestRulesSeeALANHostInSpiteOfNAT(t *testing.T) {
	sideBySide(t)
	l := newGateway(t)
	c := automatic
	c.Ports = []dataplane.Port{{Name: "eth0"}, {Name: "eth1"}}
	for _, address := range bothAddresses(l.a) {
		host := netip.PrefixFrom(address, address.BitLen())
		c.Ports[0].Rules = append(c.Ports[0].Rules, dataplane.Rule{Match: dataplane.Match{From: host}, Class: "gold"})
		c.Ports[1].Rules = append(c.Ports[1].Rules, dataplane.Rule{Match: dataplane.Match{To: host}, Class: "silver"})
	}
	l.run(t, c)
	for _, address := range bothAddresses(l.b) {
		contains(t, ping(t, l.a, "-c 3 -l 3", address), "3 packets transmitted, 3 received, 0%") // the replies come with gold's codepoint
	}

	m := scrape(t, l.Router)
	if up, down := m.sum("sent_packets_total", "eth1", "gold"), m.sum("sent_packets_total", "eth0", "silver"); up != 6 || down != 6 {
		t.Errorf("of 6 packets each way, %v went out as gold and %v came back as silver", up, down)
	}
	for _, port := range statusOf(t, l.Router).Ports {
		for i, rule := range port.Rules {
			if metric := m.sum("rule_matched_packets_total", port.Name, fmt.Sprint(i)); rule.Matched != 3 || metric != 3 {
				t.Errorf("%s: %s matched %d packets by the status and %v by the metrics, want 3", port.Name, rule.Rule, rule.Matched, metric)
			}
		}
	}
	contains(t, sh(t, l.node, "%s status", program), "rule 1 matched 3 packets: {match: {to: ")
}

func TestPolicyThatAppearsLaterIsNoticed(t *testing.T) {
	sideBySide(t)
	l := newLone(t)
	setKernelForwarding(t, l.node, "1")
	l.startWith(t, automatic, dataplane.Port{Rate: 10 * aqm.Mbit})
	answers(t, l.b, bothAddresses(l.a)...)
	if s := statusOf(t, l.Router); s.Forwarding != "prorata" {
		t.Fatalf("with no policy, forwarding is %q, because %s", s.Forwarding, s.ForwardingReason)
	}

	addFirewall(t, l.node, strings.ReplaceAll(gatewayRules, "ct state established,related", "icmp type echo-reply"))
	eventually(t, "the kernel forwards", func() bool { return statusOf(t, l.Router).Forwarding == "kernel" })
	if reaches(t, l.b, l.a.IPv4()) {
		t.Error("the firewall is bypassed")
	}
	answers(t, l.a, l.b.IPv4())
	scrape(t, l.Router).balance(t)
	if rules := sh(t, l.node, "ip rule"); strings.Contains(rules, "blackhole") {
		t.Errorf("the rules of own forwarding are left:\n%s", rules)
	}
}

func TestGatewayRefusesWhatTheKernelCannotDoAndStaysAsItWas(t *testing.T) {
	sideBySide(t)
	l := newGateway(t)
	sh(t, l.node, "ip link add br0 type bridge")
	sh(t, l.node, "ip link add member master br0 type veth peer name peer")
	before := settings(t, l.node)
	const classes, withShim = "classes: [{name: all, dscp: default, loss: 1}]\n", "ports: [{name: eth0}, {name: eth1, carrier: {type: shim, ethertype: 0x88B5}}]\n"

	refusals := map[string]string{
		"forwarding: kernel\n" + withShim: `:3: ports[1].carrier.type: "shim": a shim cannot be forwarded under "forwarding: kernel"; use the option or dscp carrier`,
		withShim:                          `the kernel must forward, since the firewall has rules for transit packets`,
		"ports: [{name: eth0}, {name: member}]\n": "port member: it is a member of br0, which has the addresses and the routes (make br0 the port)",
		"ports: [{name: eth0}, {name: ppp0}]\n":   `"optional: true"`,
	}
	path := filepath.Join(t.TempDir(), "router.yaml")
	for text, want := range refusals {
		check(t, os.WriteFile(path, []byte(classes+text), 0o600))
		for _, command := range []string{"run", "doctor"} {
			if output, err := spawn(t, l.node, "%s %s -c %s", program, command, path)(); err == nil {
				t.Errorf("%s accepts %s", command, text)
			} else if command == "run" {
				contains(t, output, want)
			}
		}
	}
	if diff := cmp.Diff(before, settings(t, l.node)); diff != "" {
		t.Errorf("failed starts left changes:\n%s", diff)
	}

	l.startWith(t, automatic, dataplane.Port{})
	before = settings(t, l.node)
	for text := range refusals {
		reload(t, l.Router, classes+text, "failure")
	}
	if diff := cmp.Diff(before, settings(t, l.node)); diff != "" {
		t.Errorf("failed reloads left changes:\n%s", diff)
	}
	answers(t, l.a, bothAddresses(l.b)...)
}

func TestReloadChangesTheWayOfForwarding(t *testing.T) {
	sideBySide(t)
	l := newLone(t)
	setKernelForwarding(t, l.node, "1")
	l.start(t, 0)
	own := settings(t, l.node)

	c := olympic
	c.Ports = []dataplane.Port{{Name: "eth0"}, {Name: "eth1"}}
	for _, c.Forwarding = range []dataplane.Forwarding{"kernel", "kernel", "prorata", "kernel", "prorata"} {
		reload(t, l.Router, config.Config{Router: c}.String(), "success")
		before := scrape(t, l.Router).sum("sent_packets_total")
		answers(t, l.a, bothAddresses(l.b)...)
		if s, m := statusOf(t, l.Router), scrape(t, l.Router); s.Forwarding != string(c.Forwarding) || m.sum("sent_packets_total") < before+11 {
			t.Errorf("asked for %s, forwarding is %s, and %v of 12 packets were sent", c.Forwarding, s.Forwarding, m.sum("sent_packets_total")-before)
		}
	}
	scrape(t, l.Router).balance(t)
	if diff := cmp.Diff(own, settings(t, l.node)); diff != "" {
		t.Errorf("settings changed:\n%s", diff)
	}
}

// "./test.sh vm" runs the same page with the real apt and systemd.
func TestGatewayPage(t *testing.T) {
	sideBySide(t)
	needs(t, "bash", "unshare", "mount", "ip", "nft", "ping", "curl")
	gateway, err := os.ReadFile("../../packaging/vm/gateway.sh")
	check(t, err)
	const standIns = `
mount -t tmpfs tmpfs /run
mkdir etc
PATH=$PWD:$PATH
sudo() { "$@"; }
apt() { :; }
systemctl() {
	case $1 in
	enable) prorata run -c etc/prorata.yaml & router=$!; until prorata status >/dev/null 2>&1; do sleep 0.05; done ;;
	reload) kill -HUP $router ;;
	esac
}
`
	page := strings.Join(codeBlocks(t, "docs/gateway.md", "sh"), "")
	page = strings.NewReplacer("/usr/share/doc/prorata/", "", "/etc/prorata/", "etc/").Replace(page)
	output := string(runInCheckout(t, standIns+string(gateway)+"\nmake_gateway\n"+page+"check_gateway\n"))
	contains(t, output, `kernel, because the firewall has rules for transit packets`)
	if strings.Contains(regexp.MustCompile(".*"+unloadable+".*").ReplaceAllString(output, ""), "warning") {
		t.Error("the page's set-up draws a warning")
	}
}
