//go:build linux

package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket/layers"
	"github.com/vishvananda/netlink"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

func TestBehindKernelCarriersHoldTheRatioOverTwoHops(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		carrier   dataplane.Carrier
		address   func(*namespaces.Node) netip.Addr
		tolerance float64
	}{
		{option, (*namespaces.Node).IPv4, 0.05},
		{inDSCP, (*namespaces.Node).IPv6, 0.12}, // five times the noise of rounding, 1.8/√n for the n packets of a flow
	} {
		t.Run(string(test.carrier.Type), func(t *testing.T) {
			timed(t, 40)
			chain := behindKernel.startChain(t, olympic, dataplane.Port{Rate: 37 * aqm.Mbit, Carrier: test.carrier}, dataplane.Port{Rate: 30 * aqm.Mbit, Carrier: test.carrier})
			from, to := chain.Hosts[0], chain.Hosts[2]
			loss := udpLoss(t, from, to, test.address(to), "--time 4")
			holdsRatio(t, loss, olympic.Classes, test.tolerance)

			last := scrape(t, chain.Routers[2])
			near(t, "bronze delivered, by the counts", last.deliveredShare("eth0", "bronze"), 1-loss[2].Loss(), test.tolerance)
			for _, address := range bothAddresses(to) {
				download(t, from, to, address, 1<<20)
			}
		})
	}
}

func TestBehindKernelTheGatewaysOwnTrafficIsShaped(t *testing.T) {
	timed(t, 15)
	l := behindKernel.newLone(t).start(t, 50*aqm.Mbit)
	rate := iperf(t, l.node, l.b, l.b.IPv6(), "--congestion cubic --time 2")[0].End.Received.BitsPerSecond
	if sent := scrape(t, l.Router).sum("sent_bytes_total", "eth1"); rate > 50e6 || rate < 25e6 || sent < rate/8 {
		t.Errorf("TCP got %.3g bit/s of 5e7, and the router sent %.3g bytes", rate, sent)
	}
}

func TestRulesMatchTheSamePacketsInBothWays(t *testing.T) {
	sideBySide(t)
	const packets = 2000
	l := newLone(t)
	setKernelForwarding(t, l.node, "1")
	g := &generator{Rand: rand.New(rand.NewPCG(1, 2))}
	var rules []dataplane.Rule
	for range 60 {
		rules = append(rules, dataplane.Rule{Match: g.match(l), Class: "silver"})
	}
	w := openWire(t, l.a.Interfaces[0], 0)
	var frames [][]byte
	for range packets {
		family := g.IntN(2)
		p := craft.Packet{From: bothAddresses(l.a)[family], To: bothAddresses(l.b)[family], TOS: pick[uint8](g, 0, 10, 12, 14, 46, 63) << 2, Port: 1 + uint16(g.IntN(12))}
		for range g.IntN(4) {
			p.From = p.From.Next()
		}
		if g.IntN(2) == 0 {
			p.TCP = &layers.TCP{SrcPort: layers.TCPPort(1 + g.IntN(12)), DstPort: layers.TCPPort(p.Port), RST: true}
		}
		if family == 1 && g.IntN(4) == 0 {
			p.Options = []byte{1, 4, 0, 0, 0, 0}
		}
		ip := hdr.IP(p.Bytes())
		frames = append(frames, w.frame(ip.EtherType(), ip))
	}
	rules = append(rules, dataplane.Rule{Class: "bronze"})

	matched := map[dataplane.Forwarding][]uint64{}
	for _, way := range []dataplane.Forwarding{dataplane.ForwardingProrata, dataplane.ForwardingKernel} {
		check(t, l.node.Interfaces[1].AddNeighbour())
		l.run(t, dataplane.Config{Forwarding: way, Classes: olympic.Classes, Ports: []dataplane.Port{{Name: "eth0", Rules: rules}, {Name: "eth1"}}})
		for i, frame := range frames {
			if w.send(t, frame); i%200 == 199 { // as many as a socket holds in a user namespace
				eventually(t, "each packet has met a rule", func() bool { return int(scrape(t, l.Router).sum("rule_matched_packets_total")) == i+1 })
			}
		}
		for _, rule := range statusOf(t, l.Router).Ports[0].Rules {
			matched[way] = append(matched[way], rule.Matched)
		}
		check(t, l.Stop())
	}
	if diff := cmp.Diff(matched[dataplane.ForwardingProrata], matched[dataplane.ForwardingKernel]); diff != "" {
		t.Errorf("packets matched, by the router and by the kernel:\n%s", diff)
	}
	if used := slices.DeleteFunc(matched[dataplane.ForwardingKernel], func(n uint64) bool { return n == 0 }); len(used) < len(rules)/3 {
		t.Errorf("only %d rules matched anything, so this test shows little", len(used))
	}
}

// match returns three conditions or fewer, which some of the test's packets meet.
func (g *generator) match(l *lone) (m dataplane.Match) {
	ports := func() dataplane.PortRange {
		first := 1 + uint16(g.IntN(12))
		return dataplane.PortRange{First: first, Last: first + uint16(g.IntN(2))}
	}
	family := g.IntN(2)
	prefix := func(host *namespaces.Node) netip.Prefix {
		address := bothAddresses(host)[family]
		return netip.PrefixFrom(pick(g, address, address.Next().Next()), address.BitLen()-g.IntN(2)).Masked()
	}
	for _, condition := range g.Perm(7)[:3] {
		switch condition {
		case 0:
			m.From = prefix(l.a)
		case 1:
			m.To = prefix(l.b)
		case 2:
			m.Protocol = pick[uint8](g, 6, 17)
		case 3:
			m.FromPort = ports()
		case 4:
			m.ToPort = ports()
		case 5:
			m.Port = ports()
		default:
			m.Class = pick(g, olympic.Classes...).Name
		}
	}
	return m
}

// addVPN joins two nodes by TUN devices of that name, with the test as the VPN's daemon.
// It gives them the first addresses of 198.19.9.0/24 and 2001:db8:ff09::/64.
func addVPN(t *testing.T, name string, ends ...*namespaces.Node) {
	t.Helper()
	var files [2]*os.File
	for i, node := range ends {
		device := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: name}, Mode: netlink.TUNTAP_MODE_TUN, Flags: netlink.TUNTAP_NO_PI, Queues: 1, NonPersist: true}
		check(t, node.Do(func() error { return netlink.LinkAdd(device) }))
		files[i] = device.Fds[0]
		t.Cleanup(func() { check(t, files[i].Close()) })
		sh(t, node, "ip address add 198.19.9.%d/24 dev %s", i+1, name)
		sh(t, node, "ip address add 2001:db8:ff09::%d/64 dev %s nodad", i+1, name)
		sh(t, node, "ip link set %s up mtu 1400", name)
	}
	for i := range files {
		go func() {
			for packet := make([]byte, 2048); ; {
				n, err := files[i].Read(packet)
				if err != nil {
					return
				}
				_, _ = files[1-i].Write(packet[:n])
			}
		}()
	}
}

func TestPortOnAVPNsDevice(t *testing.T) {
	sideBySide(t)
	needsTUN(t)
	l := newLone(t)
	setKernelForwarding(t, l.node, "1")
	addVPN(t, "vpn0", l.node, l.b)
	far := []netip.Addr{netip.MustParseAddr("198.19.9.2"), netip.MustParseAddr("2001:db8:ff09::2")}
	for i, address := range far {
		sh(t, l.a, "ip route add %v via %v", address, bothAddresses(l.node)[i])
		sh(t, l.b, "ip route add %v dev vpn0", bothAddresses(l.a)[i])
	}
	c := automatic
	c.Ports = []dataplane.Port{{Name: "eth0"}, {Name: "vpn0", Rate: 40 * aqm.Mbit}}
	l.run(t, c)
	contains(t, statusOf(t, l.Router).ForwardingReason, "vpn0 is not an Ethernet interface")

	const size = 2 << 20
	for _, address := range far {
		began := time.Now()
		download(t, l.a, l.b, address, size)
		if took, least := time.Since(began), time.Duration(size*8/40)*time.Microsecond; took < least {
			t.Errorf("%v: the download took %v, and the rate allows no less than %v", address, took, least)
		}
	}
	m := scrape(t, l.Router)
	if m.balance(t); m.sum("sent_bytes_total", "vpn0") < 2*size {
		t.Errorf("the port has sent %v bytes", m.sum("sent_bytes_total", "vpn0"))
	}
}

func TestPortOnABridge(t *testing.T) {
	sideBySide(t)
	l := newGateway(t)
	for _, command := range []string{
		"address flush dev eth0", "link set eth0 down name member", "link add eth0 up type bridge", "link set member up master eth0",
		fmt.Sprintf("address add %v/24 dev eth0", l.node.IPv4()),
	} {
		sh(t, l.node, "ip %s", command)
	}
	c := automatic
	c.Ports = []dataplane.Port{{Name: "eth0", Rate: 100 * aqm.Mbit}, {Name: "eth1"}}
	l.run(t, c)
	eventually(t, "the bridge forwards", func() bool { return reaches(t, l.a, l.b.IPv4()) })
	iperf(t, l.a, l.b, l.b.IPv4(), "--congestion cubic --reverse --bytes 4M")
	if sent := scrape(t, l.Router).sum("sent_bytes_total", "eth0"); sent < 3<<20 {
		t.Errorf("the port has sent %v bytes", sent)
	}
}
