//go:build linux

package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/lab/labtest"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/monitor/capture"
	"github.com/prorata-router/prorata/internal/monitor/status"
)

// asNobody starts a command line that runs as another user, or is empty where
// there is no other.
func asNobody(t *testing.T) string {
	t.Helper()
	needs(t, "setpriv")
	users, err := os.ReadFile("/proc/self/uid_map")
	check(t, err)
	if strings.Fields(string(users))[2] == "1" {
		return ""
	}
	return "setpriv --reuid 65534 --regid 65534 --clear-groups"
}

func TestStatusAndCapture(t *testing.T) {
	timed(t, 15)
	l := newLone(t).startWith(t, olympic, dataplane.Port{Rate: 5 * aqm.Mbit, Carrier: option})
	path := filepath.Join(t.TempDir(), "r.pcapng")
	captured := spawn(t, l.node, "%s capture -w %s --duration 3s", program, path)
	eventually(t, "the capture has begun", func() bool { _, err := os.Stat(path); return err == nil })
	output, _ := spawn(t, l.node, "%s capture -w %s.second", program, path)()
	contains(t, output, "another capture is running")

	tallies, err := labtest.Send(t.Context(), evenLoad(l, 7*aqm.Mbit), 0, 2*time.Second)
	check(t, err)
	sent := int(tallies[0].Sent + tallies[1].Sent + tallies[2].Sent)
	output, err = captured()
	check(t, err)
	contains(t, output, " 0 missed")

	var s status.Status
	check(t, json.Unmarshal([]byte(sh(t, l.node, "%s status --json", program)), &s))
	out := s.Ports[1]
	near(t, "bronze's ratio", *out.Classes[2].Ratio, out.Classes[2].TargetRatio, 0.2)
	text := sh(t, l.node, "%s status", program)
	t.Log("\n", text)
	contains(t, text, "eth1: up, option carrier, 5Mbit, epld-path, 0 of 100 queued")
	contains(t, text, fmt.Sprint("drops: early ", out.Drops["early"]))

	// The capture tells the same story as the counters.
	events, counts := map[string]int{}, 0.0
	for line := range strings.Lines(sh(t, l.node, "%s decode --json %s", program, path)) {
		var p capture.Packet
		check(t, json.Unmarshal([]byte(line), &p))
		if p.IP != nil && p.Protocol == "UDP" {
			events[p.Interface+" "+p.Direction+p.Dropped]++
			if p.Carrier != nil {
				counts += p.Carrier.Count
			}
		}
	}
	early, overflow := int(out.Drops["early"]), int(out.Drops["overflow"])
	if events["eth0 in"] != sent || early == 0 || events["eth1 early"] != early || events["eth1 out"] != sent-early-overflow {
		t.Errorf("of %d packets with %v, the capture has %v", sent, out.Drops, events)
	}
	near(t, "the counts that left", counts, float64(sent), 0.05)

	if nobody := asNobody(t); nobody != "" {
		output, _ = spawn(t, l.node, "%s %s capture --duration 1s", nobody, program)()
		contains(t, output, "only the router's owner may capture")
	}
}

func TestTwoCapabilitiesAreEnough(t *testing.T) {
	sideBySide(t)
	l := newLone(t)
	dir, err := os.MkdirTemp(filepath.Dir(program), "open") //nolint:usetesting // another user could not enter the test's own folder
	check(t, err)
	c := config.Config{Router: olympic, Socket: filepath.Join(dir, "capture")}
	c.Router.Ports = []dataplane.Port{{Name: "eth0"}, {Name: "eth1"}}
	check(t, os.Chmod(dir, 0o777))
	check(t, os.WriteFile(dir+"/r.yaml", []byte(c.String()), 0o644))

	const two = "-all,+net_raw,+net_admin"
	wrapper := "setpriv --bounding-set " + two
	if nobody := asNobody(t); nobody != "" {
		wrapper = nobody + " --inh-caps " + two + " --ambient-caps " + two
	}
	spawn(t, l.node, "%s %s run -c %s/r.yaml", wrapper, program, dir)
	eventually(t, "it forwards", func() bool { return reaches(t, l.a, l.b.IPv4()) && reaches(t, l.a, l.b.IPv6()) })
	eventually(t, "its capture socket is for the owner alone", func() bool {
		info, err := os.Stat(c.Socket)
		return err == nil && info.Mode().Perm() == 0o600
	})
}

func TestHTTPOnlyReads(t *testing.T) {
	sideBySide(t)
	l := newLone(t).start(t, 0)
	contains(t, sh(t, l.node, "ss -Hltn"), config.DefaultListen)
	for _, path := range []string{"metrics", "status", "healthz"} {
		contains(t, sh(t, l.node, "curl -si -X POST %s/%s", config.DefaultListen, path), "405 Method Not Allowed")
	}
}

func TestWarningsOfWhatIsBypassed(t *testing.T) {
	sideBySide(t)
	l := newLone(t).start(t, 0)
	if log := l.Log(); strings.Contains(log, "WARN") {
		t.Errorf("a plain namespace drew a warning:\n%s", log)
	}
	check(t, l.Stop())

	sh(t, l.node, "ip rule add from 198.18.0.0/24 table 7")
	rules := filepath.Join(t.TempDir(), "rules")
	check(t, os.WriteFile(rules, bytes.ReplaceAll([]byte(`table inet fence {
		chain idle { type filter hook forward priority 0; }
		chain local { type filter hook input priority 0; tcp dport 23 drop; }
		chain transit { type filter hook forward priority 1; tcp dport 23 drop; }
	}`), []byte("; }"), []byte(";\n}")), 0o600))
	sh(t, l.node, "nft -f %s", rules)
	check(t, l.node.Sysctl("net.ipv4.conf.eth1.proxy_arp", "1"))

	log := l.start(t, 0).Log()
	contains(t, log, `bypass the kernel, but there are policy rules, such as \"ip rule 32765: from 198.18.0.0/24 to all table 7`)
	contains(t, log, `the firewall has rules for transit packets, in chain \"transit\" of table \"fence\"`)
	contains(t, log, "net.ipv4.conf.eth1.proxy_arp=1")
	if n := strings.Count(log, "WARN"); n != 3 {
		t.Errorf("%d warnings in\n%s", n, log)
	}
}

func TestStatusWarnsOfAnEarlierRuleAndOfTheFile(t *testing.T) {
	sideBySide(t)
	l := newLone(t)
	sh(t, l.node, "ip rule add priority 0 from 198.18.0.0/24 table 7")
	l.start(t, 0)
	warnsOf(t, l, "a routing rule comes before the router's")

	c := config.Config{Router: olympic}
	c.Router.Ports = []dataplane.Port{{Name: "eth0"}, {Name: "eth1"}}
	reload(t, l.Router, strings.Replace(c.String(), "name: eth1", "name: eth1\n    queue: {limit: 50}", 1), "success")
	warnsOf(t, l, "ports[1].queue")
}

func TestCarrierMismatchIsNamed(t *testing.T) {
	inModes(t, testCarrierMismatchIsNamed, onAFPacket, onAFXDP)
}

func testCarrierMismatchIsNamed(t *testing.T, mode routerMode) {
	t.Parallel()
	other := dataplane.Carrier{Type: dataplane.CarrierShim, EtherType: 0x88B6}
	for _, test := range []struct {
		near, far dataplane.Carrier
		want      string
	}{
		{shim, dataplane.Carrier{}, `ours=none theirs="shim with ethertype 0x88B5"`},
		{other, shim, `ours="shim with ethertype 0x88B5" theirs="shim with ethertype 0x88B6"`},
		{option, inDSCP, `ours=dscp theirs="option with ipv4 222"`},
		{inDSCP, option, `ours="option with ipv4 222 and ipv6 0x3E" theirs=none`},
	} {
		t.Run(test.want, func(t *testing.T) {
			sideBySide(t)
			chain := mode.newChain(t, 2)
			for i, carrier := range []dataplane.Carrier{test.near, test.far} {
				c := olympic
				c.Ports = []dataplane.Port{{Name: "eth0", IO: mode.io()}, {Name: "eth1", IO: mode.io(), Carrier: carrier}}
				router, err := namespaces.StartRouter(t.Context(), chain.Nodes[i], program, c)
				check(t, err)
				chain.Routers = append(chain.Routers, router)
			}
			eventually(t, "the far router warns", func() bool {
				ping(t, chain.Hosts[0], "-c 5 -i 0.02 -W 0.1", chain.Hosts[1].IPv4())
				return strings.Contains(chain.Routers[1].Log(), "carrier mismatch")
			})
			contains(t, chain.Routers[1].Log(), "port=eth1 "+test.want)
			eventually(t, "its status has the warning", func() bool {
				return strings.Contains(statusOf(t, chain.Routers[1]).String(), "Warning: eth1: carrier mismatch")
			})
		})
	}
}

func TestCarrierMismatchIsNamedAfterAReload(t *testing.T) {
	sideBySide(t)
	chain := startChain(t, olympic, dataplane.Port{Carrier: inDSCP})
	far, send := chain.Routers[1], func() { ping(t, chain.Hosts[0], "-c 12 -i 0.1 -W 0.1", chain.Hosts[1].IPv4()) }
	send() // for long enough that the router notes the agreement

	c := olympic
	c.Ports = []dataplane.Port{{Name: "eth0"}, {Name: "eth1", Carrier: option}}
	reload(t, far, config.Config{Router: c}.String(), "success")
	eventually(t, "the far router warns", func() bool {
		send()
		return strings.Contains(far.Log(), "carrier mismatch")
	})
}
