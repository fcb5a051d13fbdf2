//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/bench"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// settings returns all that a router might change in its namespace.
func settings(t *testing.T, node *namespaces.Node) string {
	t.Helper()
	return sh(t, node, "grep -rs --exclude=stable_secret . /proc/sys/net/ipv4/conf /proc/sys/net/ipv6/conf") +
		sh(t, node, "ip -4 rule") + sh(t, node, "ip -6 rule") + sh(t, node, "ip -details link") + sh(t, node, "ip -brief address show dev lo") +
		sh(t, node, "ethtool --show-offload eth0") + expiry.ReplaceAllString(sh(t, node, "nft list ruleset"), "")
}

func configFile(t *testing.T, listen string, ports ...string) string {
	t.Helper()
	c := config.Config{Router: olympic, Listen: listen}
	for _, name := range ports {
		c.Router.Ports = append(c.Router.Ports, dataplane.Port{Name: name})
	}
	path := filepath.Join(t.TempDir(), "router.yaml")
	check(t, os.WriteFile(path, []byte(c.String()), 0o600))
	return path
}

func TestSettingsAreRestored(t *testing.T) {
	inModes(t, testSettingsAreRestored, onAFPacket, onAFXDP)
}

func testSettingsAreRestored(t *testing.T, mode routerMode) {
	sideBySide(t)
	for _, forwarding := range []string{"0", "1"} {
		l := mode.newLone(t)
		setKernelForwarding(t, l.node, forwarding)
		sh(t, l.node, "ip link set lo down")
		sh(t, l.node, "ip address flush dev lo")
		sh(t, l.node, "ip address add 2001:db8:ffff::1 dev lo")
		before := settings(t, l.node)

		l.start(t, 0)
		if settings(t, l.node) == before {
			t.Error("the router changed nothing, so this test sees nothing")
		}

		// Only beside a packet socket has the kernel a copy to drop.
		rules := sh(t, l.node, "nft list ruleset")
		if strings.Contains(rules, `iifname "eth1" fib daddr type unicast drop`) != (mode == onAFPacket) {
			t.Errorf("with %s ports, nftables has:\n%s", mode.io(), rules)
		}
		check(t, syscall.Kill(l.PID(), syscall.SIGHUP))
		eventually(t, "SIGHUP is counted", func() bool { return scrape(t, l.Router).sum("reloads_total") == 1 })
		check(t, l.Stop())

		if diff := cmp.Diff(before, settings(t, l.node)); diff != "" {
			t.Errorf("settings changed:\n%s", diff)
		}
		if got := reaches(t, l.a, l.b.IPv4()); got != (forwarding == "1") {
			t.Errorf("with forwarding %s, the kernel forwards: %v", forwarding, got)
		}
	}
}

func TestOtherRulesDoNotLetTheKernelForward(t *testing.T) {
	sideBySide(t)
	for _, before := range [][]string{nil, {"add priority 32765 table local", "delete priority 0"}} {
		l := newLone(t)
		setKernelForwarding(t, l.node, "1")
		for _, command := range before {
			sh(t, l.node, "ip rule %s", command)
		}
		l.start(t, 0)
		if before == nil {
			sh(t, l.node, "ip rule add from %v lookup main", l.a.IPv4())
		}
		answers(t, l.a, l.b.IPv4())
	}
}

func TestNextRunCleansUpAfterACrash(t *testing.T) {
	sideBySide(t)
	l := newLone(t)
	before := settings(t, l.node)

	c := olympic
	c.Ports = []dataplane.Port{{Name: "eth0"}, {Name: "eth1"}}
	crashed, err := namespaces.StartRouter(t.Context(), l.node, program, c)
	check(t, err)
	check(t, syscall.Kill(crashed.PID(), syscall.SIGKILL))
	_ = crashed.Stop()

	check(t, l.start(t, 0).Stop())
	if diff := cmp.Diff(before, settings(t, l.node)); diff != "" {
		t.Errorf("settings changed:\n%s", diff)
	}
}

func TestFailureToStartIsNamedAndChangesNothing(t *testing.T) {
	sideBySide(t)
	l := newLone(t)
	listen := config.DefaultListen
	fails := func(wrapper, want string, ports ...string) {
		t.Helper()
		before := settings(t, l.node)
		output, err := spawn(t, l.node, "%s %s run -c %s", wrapper, program, configFile(t, listen, ports...))()
		if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 1 {
			t.Errorf("%s: %v, want exit status 1", want, err)
		}
		contains(t, output, want)
		if diff := cmp.Diff(before, settings(t, l.node)); diff != "" {
			t.Errorf("%s: settings changed:\n%s", want, diff)
		}
	}

	fails("", "port eth7: no such interface (this network namespace has lo, eth0, eth1; or", "eth0", "eth7")
	fails("", "port lo: not an Ethernet interface", "lo")
	fails("setpriv --bounding-set -net_raw", "needs CAP_NET_RAW", "eth0")
	fails("setpriv --bounding-set -net_admin", "needs CAP_NET_ADMIN", "eth0")

	var squatter net.Listener
	check(t, l.node.Do(func() (err error) {
		squatter, err = net.Listen("tcp", config.DefaultListen)
		return err
	}))
	fails("", "address already in use (set metrics.listen", "eth0")
	check(t, squatter.Close())

	l.start(t, 0)
	listen = config.Off
	fails("", "port eth0: another prorata is forwarding on it", "eth0")
}

// cpuTime returns the processor time that a process has used.
func cpuTime(t testing.TB, pid int) (total time.Duration) {
	t.Helper()
	threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid))
	check(t, err)
	if len(threads) == 0 {
		lacks(t, "the kernel keeps no scheduler statistics")
	}
	for _, path := range threads {
		text, err := os.ReadFile(path)
		check(t, err)
		var nanos int64
		_, err = fmt.Sscan(string(text), &nanos)
		check(t, err)
		total += time.Duration(nanos)
	}
	return total
}

func peakMemory(t testing.TB, pid int) float64 {
	t.Helper()
	megabytes, err := bench.PeakMemory(pid)
	check(t, err)
	return megabytes
}

func TestRouterDoesNotSpinWhenAPortIsGone(t *testing.T) {
	inModes(t, testRouterDoesNotSpinWhenAPortIsGone, onAFPacket, onAFXDP, behindKernel)
}

func testRouterDoesNotSpinWhenAPortIsGone(t *testing.T, mode routerMode) {
	timed(t, 5)
	l := mode.newLone(t).start(t, 10*aqm.Mbit)
	sh(t, l.node, "ip link set eth0 down")
	sh(t, l.node, "ip link delete eth1")

	before := cpuTime(t, l.PID())
	time.Sleep(time.Second)
	if used := cpuTime(t, l.PID()) - before; used > 300*time.Millisecond {
		t.Errorf("the router used %v of processor time in a second", used)
	}
	_, err := l.Get(t.Context(), "/healthz")
	check(t, err)
}
