//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

func TestAFXDPCarriesTCPWithDefaultOffloads(t *testing.T) {
	timed(t, 40)
	const rate = 100 * aqm.Mbit
	chain := onAFXDP.startChain(t, olympic, dataplane.Port{Rate: rate, Carrier: shim})
	from, to := chain.Hosts[0], chain.Hosts[1]
	for _, address := range []netip.Addr{to.IPv4(), to.IPv6()} {
		tcpGets(t, from, to, address, "--congestion cubic --time 2", 0.925*float64(rate), 0.075/0.925)
	}
	scrape(t, chain.Routers[0]).balance(t)
}

func TestAFXDPLeavesLocalTrafficToTheKernelAndGoesWithTheProcess(t *testing.T) {
	sideBySide(t)
	l := onAFXDP.newLone(t)
	c := olympic
	c.Ports = []dataplane.Port{{Name: "eth0", IO: dataplane.IOAFXDP}, {Name: "eth1", IO: dataplane.IOAFXDP}}
	router, err := namespaces.StartRouter(t.Context(), l.node, program, c)
	check(t, err)
	defer router.Stop() //nolint:errcheck // it is killed
	contains(t, sh(t, l.node, "ip link show eth0"), " xdp ")

	added := netip.MustParseAddr("198.18.1.77") // on the subnet of host b
	sh(t, l.node, "ip address add %v/32 dev lo", added)
	eventually(t, "a new address answers", func() bool { return reaches(t, l.a, added) })

	before := scrape(t, router).sum("received_packets_total")
	for _, own := range []netip.Addr{added, l.node.IPv4(), l.node.IPv6(), l.node.Interfaces[1].IPv6} {
		contains(t, ping(t, l.a, "", own), " 1 received")
	}
	if got := scrape(t, router).sum("received_packets_total") - before; got != 0 {
		t.Errorf("the router got %v of the kernel's packets", got)
	}

	sh(t, l.node, "ip address delete %v/32 dev lo", added)
	sh(t, l.b, "ip address add %v/24 dev eth0", added)
	eventually(t, "the address is in transit again", func() bool { return reaches(t, l.a, added) })

	check(t, syscall.Kill(router.PID(), syscall.SIGKILL))
	eventually(t, "the program is gone", func() bool { return !strings.Contains(sh(t, l.node, "ip link"), "xdp") })
}

func TestAFXDPFallsBackToGenericMode(t *testing.T) {
	sideBySide(t)
	l := onAFXDP.newLone(t)
	own := l.node.Interfaces[1]
	sh(t, l.b, "ip link set eth0 mtu 30000") // the driver then has no XDP for its peer
	sh(t, l.b, "ethtool --offload eth0 tso off gso off")
	l.start(t, 0)

	contains(t, sh(t, l.node, "ip link show %s", own.Name()), " xdpgeneric ")
	warnsOf(t, l, "the kernel emulates it")
	iperf(t, l.a, l.b, l.b.IPv4(), "--congestion cubic --bytes 10M --reverse")
}

func TestAFXDPNamesWhyItCannotStart(t *testing.T) {
	sideBySide(t)
	l := onAFXDP.newLone(t)
	c := config.Config{Router: olympic, Listen: config.Off}
	c.Router.Ports = []dataplane.Port{{Name: "eth0", IO: dataplane.IOAFXDP}}
	path := filepath.Join(t.TempDir(), "router.yaml")
	check(t, os.WriteFile(path, []byte(c.String()), 0o600))

	fails := func(wrapper, want string) {
		t.Helper()
		before := settings(t, l.node)
		output, err := spawn(t, l.node, "%s %s run -c %s", wrapper, program, path)()
		if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 1 || settings(t, l.node) != before {
			t.Errorf("%s: %v, want exit status 1 and no change", want, err)
		}
		contains(t, output, want)
	}
	fails("setpriv --bounding-set -bpf,-sys_admin", "needs CAP_BPF")
	fails("prlimit --memlock=65536 setpriv --bounding-set -ipc_lock", "needs CAP_IPC_LOCK")
	sh(t, l.node, "ip link set eth0 mtu 9000")
	fails("", "port eth0: an MTU of 9000 is too large for AF_XDP")
}

// Two receivers share the flows, by a hash under AF_PACKET and by queue under AF_XDP.
func TestSeveralReceiversKeepEachFlowInOrder(t *testing.T) {
	inModes(t, testSeveralReceiversKeepEachFlowInOrder, onAFPacket, onAFXDP)
}

func testSeveralReceiversKeepEachFlowInOrder(t *testing.T, mode routerMode) {
	timed(t, 50)
	l := mode.newLone(t)
	for _, node := range []*namespaces.Node{l.a, l.node} {
		sh(t, node, "ethtool --set-channels eth0 rx 2 tx 2")
	}
	c := olympic
	c.Receivers, c.CPUs = 2, []int{0, 1}
	l.startWith(t, c, dataplane.Port{})

	const streams = 24
	got := iperf(t, l.a, l.b, l.b.IPv4(), fmt.Sprintf("--udp --bitrate 2M --length 200 --time 1 --parallel %d", streams))[0]
	if got.End.UDP.Packets == 0 || len(got.End.Streams) != streams {
		t.Fatalf("iperf3 reports %+v", got.End)
	}
	for _, stream := range got.End.Streams {
		if stream.UDP.OutOfOrder != 0 {
			t.Errorf("%d packets of a flow were out of order", stream.UDP.OutOfOrder)
		}
	}
	m := scrape(t, l.Router)
	m.balance(t)
	near(t, "packets forwarded", m.sum("sent_packets_total", "eth1")+m.sum("dropped_packets_total"), got.End.UDP.Packets, 0.02)

	tasks := sh(t, l.node, "grep -rh --include=status Cpus_allowed_list /proc/%d/task", l.PID())
	contains(t, tasks, "\t0\n")
	contains(t, tasks, "\t1\n")
}

func TestAFXDPFollowsChangesOfQueuesAndNamesATooLargeMTU(t *testing.T) {
	sideBySide(t)
	l := onAFXDP.newLone(t).start(t, 0)
	for _, node := range []*namespaces.Node{l.a, l.node} {
		sh(t, node, "ethtool --set-channels eth0 rx 2")
	}
	sh(t, l.a, "ethtool --set-channels eth0 tx 2")
	eventually(t, "the port is opened again", func() bool { return strings.Contains(l.Log(), "is back") })
	for host := 10; host < 22; host++ { // their hashes differ, and so do their queues
		sh(t, l.a, "ip address add 198.18.0.%d/24 dev eth0", host)
		contains(t, ping(t, l.a, fmt.Sprintf("-I 198.18.0.%d", host), l.b.IPv4()), " 1 received")
	}

	sh(t, l.node, "ip link set eth0 mtu 3000")
	eventually(t, "the MTU is named", func() bool { return strings.Contains(l.Log(), "an MTU of 3000 is too large") })
}
