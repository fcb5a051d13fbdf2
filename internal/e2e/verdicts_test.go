//go:build linux

package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// outageAfter sends a signal to a gateway's router under load, and returns the longest time
// between two answers to pings, which go on for the given time.
func outageAfter(t *testing.T, l *lone, router *namespaces.Router, signal syscall.Signal, lasting time.Duration) (outage time.Duration) {
	t.Helper()
	answers(t, l.a, bothAddresses(l.b)...)
	spawn(t, l.a, "ping -q -s 1400 -l 20 -i 0.002 -w 10 %v", l.b.IPv6())
	wait := spawn(t, l.a, "ping -D -i 0.02 -w %v %v", lasting.Seconds(), l.b.IPv4())
	eventually(t, "the pings have begun", func() bool { return kernelCount(t, l.b, "IcmpInEchos") > 5 })
	check(t, syscall.Kill(router.PID(), signal))
	signalled := time.Now()

	output, _ := wait()
	last := signalled
	for line := range strings.Lines(output) {
		var seconds float64
		if _, err := fmt.Sscanf(line, "[%f] 64 bytes", &seconds); err == nil && time.UnixMicro(int64(seconds*1e6)).After(last) {
			at := time.UnixMicro(int64(seconds * 1e6))
			outage, last = max(outage, at.Sub(last)), at
		}
	}
	if last.Sub(signalled) < lasting/4 {
		t.Fatalf("the pings did not come back:\n%s", output)
	}
	t.Log("the outage lasted ", outage)
	return outage
}

// awaitShaping waits until pings through a gateway meet its queue.
func awaitShaping(t *testing.T, l *lone) {
	t.Helper()
	before := scrape(t, l.Router).sum("sent_packets_total", "eth1", "gold")
	eventually(t, "pings meet the queue", func() bool {
		ping(t, l.a, "-Q 40 -W 0.3", l.b.IPv4())
		return scrape(t, l.Router).sum("sent_packets_total", "eth1", "gold") > before
	})
}

func TestGatewayForwardsWhileTheRouterIsFrozen(t *testing.T) {
	sideBySide(t)
	l := newGateway(t).startWith(t, automatic, dataplane.Port{Rate: 10 * aqm.Mbit})
	t.Cleanup(func() { _ = syscall.Kill(l.PID(), syscall.SIGCONT) })
	if outage := outageAfter(t, l, l.Router, syscall.SIGSTOP, 5*time.Second); outage < time.Second || outage >= 3*time.Second {
		t.Errorf("nothing passed for %v", outage)
	}
	answers(t, l.a, bothAddresses(l.b)...)
	answers(t, l.a, bothAddresses(l.node)...)
	if reaches(t, l.b, l.a.IPv4()) {
		t.Error("the firewall is bypassed")
	}

	check(t, syscall.Kill(l.PID(), syscall.SIGCONT))
	awaitShaping(t, l)
	eventually(t, "the log tells of it", func() bool { return strings.Contains(l.Log(), "the router stood still") })
}

func TestRouterRestoresItsRules(t *testing.T) {
	sideBySide(t)
	l := newGateway(t).startWith(t, automatic, dataplane.Port{Rate: 10 * aqm.Mbit})
	for i, damage := range []string{"flush ruleset", "flush chain inet prorata-eth0 hold"} {
		sh(t, l.node, "nft %s", damage)
		eventually(t, "the log tells of the repair", func() bool { return strings.Count(l.Log(), "they are restored") == i+1 })
		awaitShaping(t, l)
	}
	scrape(t, l.Router).balance(t)
}

func TestOwnForwardingRestoresItsRoutingRules(t *testing.T) {
	sideBySide(t)
	l := newLone(t)
	setKernelForwarding(t, l.node, "1")
	l.start(t, 0)
	sh(t, l.node, "ip -6 rule delete iif eth0 blackhole")
	eventually(t, "the log tells of the repair", func() bool { return strings.Contains(l.Log(), "it is restored") })
	answers(t, l.a, bothAddresses(l.b)...)
	if n := strings.Count(sh(t, l.node, "ip -6 rule"), "blackhole"); n != 2 {
		t.Errorf("two ports have %d rules", n)
	}
}

func TestGatewaysOwnBurstWaitsAndIsNotDropped(t *testing.T) {
	sideBySide(t)
	const datagrams = 500
	l, c := newGateway(t), automatic
	c.Ports = []dataplane.Port{{Name: "eth0"}, {Name: "eth1", Rate: 10 * aqm.Mbit, Queue: aqm.Config{Trigger: "pi2"}}}
	l.run(t, c)
	answers(t, l.node, l.b.IPv4())

	var socket net.PacketConn
	check(t, l.node.Do(func() (err error) {
		socket, err = new(net.ListenConfig).ListenPacket(t.Context(), "udp4", "")
		return err
	}))
	defer socket.Close()
	for i := range datagrams {
		_, err := socket.WriteTo(make([]byte, 1400), net.UDPAddrFromAddrPort(netip.AddrPortFrom(l.b.IPv4(), 9)))
		check(t, err)
		if i == datagrams/2 { // which the packets that wait must survive
			reload(t, l.Router, config.Config{Router: c}.String(), "success")
		}
	}
	eventually(t, "all have arrived", func() bool { return kernelCount(t, l.b, "UdpNoPorts") == datagrams })
	scrape(t, l.Router).balance(t)
}

// heldInKernel returns how many packets wait for a verdict.
func heldInKernel(t *testing.T, node *namespaces.Node) (total int) {
	t.Helper()
	for line := range strings.Lines(sh(t, node, "cat /proc/thread-self/net/netfilter/nfnetlink_queue")) {
		var queue, socket, held int
		_, err := fmt.Sscan(line, &queue, &socket, &held)
		check(t, err)
		total += held
	}
	return total
}

func TestEveryHeldPacketGetsItsVerdict(t *testing.T) {
	af11 := dscp.Codepoint(10)
	for name, test := range map[string]struct{ lan, wan dataplane.Port }{
		"cut":             {wan: dataplane.Port{Rate: 100 * aqm.Mbit, Queue: aqm.Config{Limit: 30}, Loss: 0.001}},
		"whole":           {wan: dataplane.Port{Rate: 500 * aqm.Mbit, Queue: aqm.Config{Limit: 30}}},
		"whole, remarked": {dataplane.Port{Rules: []dataplane.Rule{{Mark: &af11}}}, dataplane.Port{Rate: 500 * aqm.Mbit, Queue: aqm.Config{Limit: 30}}},
	} {
		t.Run(name, func(t *testing.T) {
			sideBySide(t)
			l, c := newGateway(t), automatic
			test.lan.Name, test.wan.Name = "eth0", "eth1"
			c.Ports = []dataplane.Port{test.lan, test.wan}
			l.run(t, c)
			addFirewall(t, l.b, "table inet seen {\nchain in { type filter hook input priority 0; ip6 dscp af11 counter; }\n}\n")
			download(t, l.a, l.b, l.b.IPv6(), 4<<20)
			eventually(t, "a packet passes that the firewall has put together", func() bool {
				return strings.Contains(ping(t, l.a, "-s 20000 -W 0.3", l.b.IPv6()), " 1 received")
			})

			eventually(t, "the kernel holds no packet", func() bool { return heldInKernel(t, l.node) == 0 })
			m := scrape(t, l.Router)
			if m.balance(t); m.sum("dropped_packets_total", "eth1") == 0 || m.sum("sent_bytes_total", "eth1") < 4<<20 {
				t.Errorf("the port has dropped %v packets and sent %v bytes", m.sum("dropped_packets_total", "eth1"), m.sum("sent_bytes_total", "eth1"))
			}
			if marked := !strings.Contains(sh(t, l.b, "nft list table inet seen"), "packets 0 "); marked != (test.lan.Rules != nil) {
				t.Errorf("packets arrive with AF11: %v", marked)
			}
		})
	}
}

func TestWhatABridgePassesBetweenItsMembersIsNotQueued(t *testing.T) {
	sideBySide(t)
	l := newLone(t)
	sh(t, l.node, "ip link add br0 up type bridge nf_call_iptables 1")
	for i, host := range []*namespaces.Node{l.a, l.b} {
		sh(t, l.node, "ip link set eth%d master br0", i)
		sh(t, host, "ip address add 198.19.7.%d/24 dev eth0", i+2)
	}
	sh(t, l.node, "ip address add 198.19.7.1/24 dev br0")
	addFirewall(t, l.node, "table ip seen {\nchain out { type filter hook postrouting priority 0; icmp type echo-request counter; }\n}\n")
	c := olympic
	c.Forwarding, c.Ports = dataplane.ForwardingKernel, []dataplane.Port{{Name: "br0", Rate: aqm.Mbit}}
	l.run(t, c)

	for _, from := range []*namespaces.Node{l.a, l.node} {
		eventually(t, "the bridge forwards", func() bool { return strings.Contains(sh(t, l.node, "bridge link"), "forwarding") })
		contains(t, sh(t, from, "ping -Q 40 -c 3 -i 0.02 198.19.7.3"), " 3 received")
	}
	contains(t, sh(t, l.node, "nft list table ip seen"), "packets 6 ")
	if sent := scrape(t, l.Router).sum("sent_packets_total", "br0", "gold"); sent != 3 {
		t.Errorf("of 3 bridged pings and 3 of its own, the router has sent %v", sent)
	}
}

// expiry is the part of a ruleset that changes by itself.
var expiry = regexp.MustCompile(`\s*elements = \{ \w+ expires \w+ \}`)
