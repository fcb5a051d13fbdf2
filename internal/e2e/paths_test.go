//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

func TestTracerouteAndTracepath(t *testing.T) {
	inModes(t, testTracerouteAndTracepath, onAFPacket, onAFXDP)
}

func testTracerouteAndTracepath(t *testing.T, mode routerMode) {
	sideBySide(t)
	for _, carrier := range carriers {
		t.Run(string(carrier.Type), func(t *testing.T) {
			link := dataplane.Port{Carrier: carrier}
			chain := mode.startChain(t, olympic, link, link)
			from, to := chain.Hosts[0], chain.Hosts[2]
			way := []*namespaces.Interface{chain.Nodes[0].Interfaces[0], chain.Hops[0].Peer, chain.Hops[1].Peer, to.Interfaces[0]}

			for version, address := range []func(*namespaces.Interface) netip.Addr{
				func(i *namespaces.Interface) netip.Addr { return i.IPv4 }, func(i *namespaces.Interface) netip.Addr { return i.IPv6 },
			} {
				var want []string
				for _, hop := range way {
					want = append(want, address(hop).String())
				}
				hops := func(output string) (found []string) {
					for _, match := range regexp.MustCompile(`(?m)^ *\d+:? +([0-9a-f.:]+) `).FindAllStringSubmatch(output, -1) {
						found = append(found, match[1])
					}
					return slices.Compact(found)
				}

				for _, tool := range []string{"traceroute -n -q 1 -N 1", "tracepath -n"} {
					output := sh(t, from, "%s %s", tool, want[3])
					if !slices.Equal(hops(output), want) {
						t.Errorf("%s, want %v", output, want)
					}
					if added := map[dataplane.Carrier][2]int{shim: {12, 12}, option: {12, 16}}[carrier]; tool == "tracepath -n" {
						contains(t, output, fmt.Sprint("Resume: pmtu ", 1500-added[version]))
					}
				}
			}
		})
	}
}

// ratioThrough loads a path whose first and last links are bottlenecks.
func ratioThrough(t *testing.T, from, to *namespaces.Node, tolerance float64) {
	t.Helper()
	loss := udpLoss(t, from, to, to.IPv4(), "--length 1000 --time 4")
	holdsRatio(t, loss, olympic.Classes, tolerance)
}

// startAround runs prorata on the first and the last of three routers, with the
// given ports as the core's ends. Linux forwards between them.
func startAround(t *testing.T, chain *namespaces.Chain, name string, carrier dataplane.Carrier) {
	t.Helper()
	setKernelForwarding(t, chain.Nodes[1], "1")
	for node, ports := range map[*namespaces.Node][]dataplane.Port{
		chain.Nodes[0]: {{Name: "eth0"}, {Name: name, Rate: 38 * aqm.Mbit, Carrier: carrier}},
		chain.Nodes[2]: {{Name: "eth0", Rate: 28 * aqm.Mbit}, {Name: name, Carrier: carrier}},
	} {
		config := olympic
		config.Ports = ports
		router, err := namespaces.StartRouter(t.Context(), node, program, config)
		check(t, err)
		chain.Routers = append(chain.Routers, router)
	}
}

// Without its counts the second queue would bring bronze/gold down to 3.3.
func TestRatioHoldsThroughALinuxRouter(t *testing.T) {
	t.Parallel()
	for carrier, tolerance := range map[dataplane.Carrier]float64{option: 0.05, inDSCP: 0.08} {
		t.Run(string(carrier.Type), func(t *testing.T) {
			timed(t, 30)
			chain := newChain(t, 3)
			from, to := chain.Hosts[0], chain.Hosts[2]
			sh(t, chain.Nodes[1], "ip link set eth2 mtu 1400")
			startAround(t, chain, "eth1", carrier)
			ratioThrough(t, from, to, tolerance)

			// Linux reports an MTU that must have room for the option.
			for _, address := range []netip.Addr{to.IPv4(), to.IPv6()} {
				iperf(t, from, to, address, "--congestion cubic --bytes 1M")
			}
		})
	}
}

func TestRatioHoldsWithTheShimOverVXLAN(t *testing.T) {
	timed(t, 30)
	chain := newChain(t, 3)
	ends := []*namespaces.Interface{chain.Hops[0], chain.Hops[1].Peer}
	for i, end := range ends {
		far := ends[1-i]
		sh(t, end.Node, "ip link add tunnel type vxlan id 7 dstport 4789 local %v remote %v", end.IPv4, far.IPv4)
		sh(t, end.Node, "ip address add 198.19.0.%d/24 dev tunnel", 1+i)
		sh(t, end.Node, "ip link set tunnel up mtu 1450")
		sh(t, end.Node, "ip route add %v via 198.19.0.%d", far.Node.Interfaces[0].Peer.IPv4, 2-i)
	}
	startAround(t, chain, "tunnel", shim)
	ratioThrough(t, chain.Hosts[0], chain.Hosts[2], 0.05)
	iperf(t, chain.Hosts[0], chain.Hosts[2], chain.Hosts[2].IPv4(), "--congestion cubic --bytes 1M")
}

func TestTCPInATunnelBetweenHosts(t *testing.T) {
	inModes(t, testTCPInATunnelBetweenHosts, onAFPacket, onAFXDP)
}

func testTCPInATunnelBetweenHosts(t *testing.T, mode routerMode) {
	sideBySide(t)
	l := mode.newLone(t)
	sh(t, l.node, "ethtool --offload eth1 tx off") // so that every checksum is finished, and verified
	l.start(t, 0)
	for i, host := range []*namespaces.Node{l.a, l.b} {
		sh(t, host, "ip link add tunnel type vxlan id 7 dstport 4789 udpcsum remote %v", []*namespaces.Node{l.b, l.a}[i].IPv4())
		sh(t, host, "ip address add 198.19.0.%d/24 dev tunnel", 1+i)
		sh(t, host, "ip link set tunnel up mtu 1450")
	}
	sh(t, l.b, "ethtool --offload eth0 rx off")
	iperf(t, l.a, l.b, netip.MustParseAddr("198.19.0.2"), "--congestion cubic --bytes 50M")

	m := scrape(t, l.Router)
	split := m.sum("received_packets_total", "eth0") > 2*float64(statistics(t, l.node.Interfaces[0]).RxPackets)
	if !split && mode == onAFPacket || m.sum("dropped_packets_total", "bad_offload") > 0 || kernelCount(t, l.b, "*InCsumErrors") > 0 {
		t.Errorf("split: %v, with %v drops and %d wrong checksums", split, m.sum("dropped_packets_total"), kernelCount(t, l.b, "*InCsumErrors"))
	}
}

func TestJumboFramesAndBIGTCP(t *testing.T) {
	sideBySide(t)
	l := newLone(t).start(t, 0)
	for _, end := range l.node.Interfaces {
		sh(t, l.node, "ip link set %s mtu 9000", end.Name())
		sh(t, end.Peer.Node, "ip link set eth0 mtu 9000")
	}
	eventually(t, "a jumbo frame gets through", func() bool {
		return strings.Contains(ping(t, l.a, "-W 0.3 -M do -s 8972", l.b.IPv4()), " 1 received")
	})

	// Super-packets past 64 KiB are counted and dropped. TCP sends them again, smaller.
	sh(t, l.a, "ip link set eth0 gso_max_size 150000")
	iperf(t, l.a, l.b, l.b.IPv6(), "--congestion cubic --time 1")
	m := scrape(t, l.Router)
	m.balance(t)
	if m.sum("dropped_packets_total", "oversize") == 0 {
		t.Error("no super-packet was too large")
	}
}
