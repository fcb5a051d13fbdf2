//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

func TestPortsAreFollowedByName(t *testing.T) {
	inModes(t, testPortsAreFollowedByName, onAFPacket, onAFXDP, behindKernel)
}

func testPortsAreFollowedByName(t *testing.T, mode routerMode) {
	sideBySide(t)
	l := mode.newLone(t)
	setKernelForwarding(t, l.node, "1")
	l.start(t, 0)
	end, host := l.node.Interfaces[1], l.b.Interfaces[0]
	works := func(when string) {
		t.Helper()
		eventually(t, "traffic flows after "+when, func() bool { return reaches(t, l.a, l.b.IPv4()) })
		before := scrape(t, l.Router).sum("sent_packets_total")
		answers(t, l.a, l.b.IPv4())
		if m := scrape(t, l.Router); m.sum("sent_packets_total") < before+5 || m.sum("port_up") != 2 {
			t.Errorf("after %s, it is not prorata that forwards", when)
		}
	}

	sh(t, l.node, "ip link set eth1 down")
	eventually(t, "the port shows as down", func() bool { return scrape(t, l.Router).sum("port_up", "eth1") == 0 })
	sh(t, l.node, "ip link set eth1 up")
	works("down and up")

	sh(t, l.node, "ip link set eth1 address 02:00:00:00:00:77")
	sh(t, l.b, "ip neighbour flush all")
	works("a new MAC address")
	w := openWire(t, host, 0x0800)
	reaches(t, l.a, l.b.IPv4())
	if frame := w.receiveFrame(t); frame[11] != 0x77 {
		t.Errorf("a frame came from % x", frame[6:12])
	}

	// It keeps its index, and the router never sees it missing.
	func() {
		check(t, unix.Kill(l.PID(), unix.SIGSTOP))
		defer func() { check(t, unix.Kill(l.PID(), unix.SIGCONT)) }()
		check(t, l.a.Adopt(l.node, end.Link))
		check(t, l.node.Adopt(l.a, end.Link))
	}()
	sh(t, l.node, "ip address add %v/24 dev eth1", end.IPv4)
	sh(t, l.node, "ip link set eth1 up")
	works("a trip to another namespace")

	for _, command := range []string{"link set eth1 down name old", "link delete eth1"} {
		sh(t, l.node, "ip %s", command)
		eventually(t, "the port shows as down", func() bool { return scrape(t, l.Router).sum("port_up", "eth1") == 0 })
		_, _ = spawn(t, l.node, "ip link delete old")()

		sh(t, l.b, "ip link add eth0 type veth peer name eth1 netns %d", l.PID())
		for _, i := range []*namespaces.Interface{end, host} {
			sh(t, i.Node, "ip address add %v/24 dev %s", i.IPv4, i.Name())
			sh(t, i.Node, "ip link set %s up", i.Name())
		}
		sh(t, l.b, "ip route add default via %v", end.IPv4)
		works(command)
	}
}

// startExample runs a router on one of the example files.
func startExample(t *testing.T, l *lone, name string) {
	t.Helper()
	file, err := yamlfile.Read("../../configs/" + name)
	check(t, err)
	c, err := config.Decode(file)
	check(t, err)
	l.run(t, c.Router)
}

func needsTUN(t testing.TB) {
	t.Helper()
	if _, err := os.Stat("/dev/net/tun"); err != nil {
		lacks(t, err.Error())
	}
}

// fillsTheLink checks that TCP gets about 50 Mbit/s, for long enough that one
// retransmission timeout does not decide it.
func fillsTheLink(t *testing.T, l *lone, from, to *namespaces.Node, address netip.Addr) {
	t.Helper()
	tcpGets(t, from, to, address, "--congestion cubic --time 4", 46e6, 0.09)
	scrape(t, l.Router).balance(t)
}

func TestHostAttachedByTUN(t *testing.T) {
	timed(t, 25)
	needsTUN(t)
	l := newLone(t)
	startExample(t, l, "tun-host.yaml")

	// Host a gives up its wire for the TUN device.
	sh(t, l.a, "ip link delete eth0")
	sh(t, l.b, "ip route add 198.19.0.0/24 via %v", l.node.Interfaces[1].IPv4)
	attach := func() {
		link, err := l.node.Netlink.LinkByName("tun0")
		check(t, err)
		check(t, l.a.Adopt(l.node, link))
		sh(t, l.a, "ip address add 198.19.0.2/24 dev tun0")
		sh(t, l.a, "ip link set tun0 up")
		sh(t, l.a, "ip route add default dev tun0")
		eventually(t, "the host is reached", func() bool { return reaches(t, l.a, l.b.IPv4()) })
	}
	attach()
	fillsTheLink(t, l, l.b, l.a, netip.MustParseAddr("198.19.0.2"))
	contains(t, ping(t, l.a, "-t 1", l.b.IPv4()), "Time to live exceeded")

	iperf(t, l.a, l.b, l.b.IPv4(), "--congestion cubic --bytes 50M")
	link, err := l.a.Netlink.LinkByName("tun0")
	check(t, err)
	if scrape(t, l.Router).sum("received_packets_total", "tun0") <= float64(link.Attrs().Statistics.TxPackets) {
		t.Error("the host sent no super-packets")
	}

	sh(t, l.a, "ip link delete tun0")
	eventually(t, "the router makes the device again", func() bool { return strings.Contains(sh(t, l.node, "ip link"), "tun0") })
	attach()
}

func TestKernelTrafficSteeredThroughTUN(t *testing.T) {
	timed(t, 15)
	needsTUN(t)
	l := newLone(t)
	startExample(t, l, "tun-shaper.yaml")
	own := l.node.Interfaces[1]
	sh(t, l.node, "ip route add %v dev tun0 src %v", l.b.IPv4(), own.IPv4)
	sh(t, l.node, "ip route add %v dev tun0 src %v", l.b.IPv6(), own.IPv6)
	for _, address := range []netip.Addr{l.b.IPv4(), l.b.IPv6()} {
		fillsTheLink(t, l, l.node, l.b, address)
	}

	sh(t, l.node, "ip link set eth1 mtu 1400")
	eventually(t, "the kernel is told of the MTU", func() bool {
		return strings.Contains(ping(t, l.node, "-W 0.3 -M do -s 1450", l.b.IPv4()), "mtu = 1400")
	})
}

func TestLastingTUNDeviceIsLeftAsItWas(t *testing.T) {
	sideBySide(t)
	needsTUN(t)
	l := newLone(t)
	sh(t, l.node, "ip tuntap add tun0 mode tun")
	sh(t, l.node, "ip link set tun0 up")
	sh(t, l.node, "ip route add 198.19.0.0/24 dev tun0")
	inEffect := func() string {
		return strings.ReplaceAll(sh(t, l.node, "ethtool --show-features tun0"), " [requested on]", "")
	}
	features := inEffect()

	// With nobody attached, the device drops what it is given.
	startExample(t, l, "tun-shaper.yaml")
	check(t, l.Stop())
	ping(t, l.node, "-W 0.1", netip.MustParseAddr("198.19.0.1"))
	if link, err := l.node.Netlink.LinkByName("tun0"); err != nil || link.Attrs().Statistics.TxDropped == 0 {
		t.Fatalf("the device dropped nothing: %v", err)
	}
	if after := inEffect(); after != features {
		t.Errorf("the offloads have changed:\n%s", cmp.Diff(features, after))
	}

	startExample(t, l, "tun-shaper.yaml")
	if n := scrape(t, l.Router).sum("dropped_packets_total", "ring_full"); n != 0 {
		t.Errorf("the router counts %v drops from before its time", n)
	}
}

func TestTUNPortsAlone(t *testing.T) {
	sideBySide(t)
	needsTUN(t)
	l := newLone(t)
	c := olympic
	for i := range 2 {
		name := fmt.Sprint("tun", i)
		c.Ports = append(c.Ports, dataplane.Port{Name: name, IO: dataplane.IOTUN})
		c.Routes = append(c.Routes, dataplane.Route{To: netip.MustParsePrefix(fmt.Sprintf("2001:db8:f%d::/64", i)), Port: name})
	}
	router, err := namespaces.StartRouter(t.Context(), l.node, program, c)
	check(t, err)
	t.Cleanup(func() { check(t, router.Stop()) })

	attachByTUN(t, l, 0)
	attachByTUN(t, l, 1)
	iperf(t, l.a, l.b, netip.MustParseAddr("2001:db8:f1::2"), "--congestion cubic --bytes 50M")
	if got := scrape(t, router).sum("sent_bytes_total", "tun1"); got < 40e6 {
		t.Errorf("%v bytes went through the router", got)
	}
}

func TestHostCannotCallEverythingGold(t *testing.T) {
	inModes(t, testHostCannotCallEverythingGold, onAFPacket, behindKernel)
}

func testHostCannotCallEverythingGold(t *testing.T, mode routerMode) {
	timed(t, 10)
	l := mode.newLone(t)
	startExample(t, l, "conditioning.yaml")
	iperf(t, l.a, l.b, l.b.IPv4(), "--udp --bitrate 20M --length 1222 --time 3 --tos 40") // 1250 bytes of IP

	// In 3 s, and the bursts of 100 ms.
	m := scrape(t, l.Router)
	near(t, "gold packets", m.sum("sent_packets_total", "eth1", "gold"), 1550, 0.08)
	near(t, "silver packets", m.sum("sent_packets_total", "eth1", "silver"), 1550, 0.08)
	near(t, "red packets", m.sum("metered_packets_total", "red"), 3040, 0.08)
}
