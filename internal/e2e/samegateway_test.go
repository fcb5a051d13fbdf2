//go:build linux

package e2e

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// Each random gateway is built twice, and prorata queues behind the kernel of one. Both get the
// same packets. They must send the same frames, and each counter in their firewalls must agree.
func TestGatewayIsTheSameWithAndWithoutTheRouter(t *testing.T) {
	t.Parallel()
	seeds := uint64(4)
	if *everySetUp {
		seeds = 32
	}
	for seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			sideBySide(t)
			g := &generator{Rand: rand.New(rand.NewPCG(seed, 22))}
			plan := g.gateway(seed&1 != 0)
			linux, ours := buildGateway(t, plan), buildGateway(t, plan)

			// A round of packets cannot fill such a queue, however late the router is.
			var ports []dataplane.Port
			for _, name := range []string{plan.lan, "eth1", "eth2"} {
				p := dataplane.Port{Name: name, Rate: pick(g, 50*aqm.Mbit, aqm.Gbit), Queue: aqm.Config{Discipline: "fifo", Limit: 1000}}
				if seed&2 != 0 && name != "eth2" {
					p.IngressRate = pick(g, 50*aqm.Mbit, aqm.Gbit)
				}
				ports = append(ports, p)
			}
			ours.run(t, dataplane.Config{Forwarding: dataplane.ForwardingKernel, Classes: olympic.Classes, Ports: ports})

			frames := 0
			for i, round := range plan.rounds {
				want, got := linux.exchange(t, round), ours.exchange(t, round)
				if diff := cmp.Diff(want, got); diff != "" {
					t.Errorf("in round %d, the frames without prorata (-) and with it (+) differ:\n%.2000s", i, diff)
				}
				frames += len(want)
			}
			want, got := linux.counters(t), ours.counters(t)
			if diff := cmp.Diff(want, got); diff != "" {
				t.Errorf("the counters without prorata (-) and with it (+) differ:\n%.4000s", diff)
			}

			counting := len(slices.DeleteFunc(want, func(rule string) bool {
				return !strings.Contains(rule, "packets") || strings.Contains(rule, "packets 0")
			}))
			queued, m := -ours.markers, scrape(t, ours.Router)
			for _, p := range ports {
				queued += int(m.sum("sent_packets_total", p.Name))
			}
			t.Logf("%d frames and %d rules that counted were compared; at least %d packets other than markers met a queue", frames, counting, queued)
			if frames < 60 || counting < 60 || queued < 20 {
				t.Error("that is too few to show much")
			}
		})
	}
}

// A builtGateway has a wire on each of its hosts, whose kernels neither send nor answer.
type builtGateway struct {
	lone
	plan    gatewayPlan
	wires   []*wire
	markers int // sent so far
}

func buildGateway(t *testing.T, plan gatewayPlan) *builtGateway {
	t.Helper()
	behindKernel.needs(t)
	network := &namespaces.Network{}
	t.Cleanup(network.Close)
	node, err := network.Add("r")
	check(t, err)
	g := &builtGateway{lone: lone{mode: behindKernel, node: node}, plan: plan}

	// What Linux does by chance or by the clock is switched off.
	setKernelForwarding(t, node, "1")
	for _, name := range []string{
		"ipv4.icmp_ratemask", "ipv6.icmp.ratemask", "ipv6.auto_flowlabels", "ipv4.conf.all.rp_filter", "ipv4.conf.default.rp_filter",
		"ipv4.conf.all.send_redirects", "ipv4.conf.default.send_redirects",
	} {
		check(t, node.Sysctl("net."+name, "0"))
	}

	var commands []string
	add := func(format string, args ...any) { commands = append(commands, fmt.Sprintf(format, args...)) }
	for n := range plan.hosts {
		host, err := network.Add(fmt.Sprint("h", n))
		check(t, err)
		end, err := network.Link(node, host)
		check(t, err)
		check(t, host.Sysctl("net.ipv6.conf.all.disable_ipv6", "1"))
		addresses, err := host.Netlink.AddrList(end.Peer.Link, unix.AF_INET)
		check(t, err)
		check(t, host.Netlink.AddrDel(end.Peer.Link, &addresses[0]))
		g.wires = append(g.wires, openWire(t, end.Peer, unix.ETH_P_ALL))
		check(t, unix.SetsockoptInt(g.wires[n].fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 4<<20))

		// Otherwise a frame would show its checksum as a card gets it, and not as it is on the line.
		sh(t, node, "ethtool -K %s tx off", end.Name())
		add("address flush dev %s", end.Name())
	}
	if plan.hosts > bridgedHost {
		add("link add lan up type bridge mcast_snooping 0")
		add("link set eth0 master lan")
		add("link set eth3 master lan")
	}
	add("link set eth2 mtu 1300")
	links := []string{plan.lan, "eth1", "eth2"}
	for link, name := range links {
		add("link set %s address 02:00:00:00:00:0%d", name, link)
		add("address add %v/24 dev %s", gatewayAddress(0, link, 1), name)
		add("address add %v/64 dev %s nodad", gatewayAddress(1, link, 1), name)
	}
	for n := range plan.hosts {
		for family := range 2 {
			add("neighbour add %v dev %s lladdr 02:00:00:00:01:0%d", hostAddress(family, n), links[n%bridgedHost], n)
		}
	}
	for family, batch := range [][]string{append(commands, plan.ip[0]...), plan.ip[1]} {
		path := filepath.Join(t.TempDir(), "commands")
		check(t, os.WriteFile(path, []byte(strings.Join(batch, "\n")+"\n"), 0o600))
		sh(t, node, "ip %s -batch %s", []string{"", "-6"}[family], path)
	}
	addFirewall(t, node, plan.firewall)
	for link, name := range links { // Linux takes up an address of IPv6 in its own time
		eventually(t, "the gateway has its address on "+name, func() bool {
			routes, err := node.Netlink.RouteGet(gatewayAddress(1, link, 1).AsSlice())
			return err == nil && routes[0].Type == unix.RTN_LOCAL
		})
	}
	return g
}

func (g *builtGateway) send(t *testing.T, p gatewayPacket) {
	t.Helper()
	if p.sender == theGateway {
		check(t, g.node.Do(func() error { return p.sendBySocket(t) }))
		return
	}
	to := hdr.MAC{2, 0, 0, 0, 0, byte(p.sender % bridgedHost)}
	if p.receiver != theGateway && p.sender%bridgedHost == p.receiver%bridgedHost {
		to = hdr.MAC{2, 0, 0, 0, 1, byte(p.receiver)}
	}
	ip, frame := hdr.IP(p.Bytes()), make(hdr.Ethernet, hdr.EthernetLen)
	frame.Set(to, hdr.MAC{2, 0, 0, 0, 1, byte(p.sender)}, ip.EtherType())
	_, _ = unix.Write(g.wires[p.sender].fd, append(frame, ip...)) // it fails if it is over the gateway's MTU
}

// sendBySocket forbids fragments, since they would get an ID by chance.
func (p gatewayPacket) sendBySocket(t *testing.T) error {
	address := func(a netip.Addr) unix.Sockaddr { return &unix.SockaddrInet6{Addr: a.As16(), Port: int(p.Port)} }
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	t.Cleanup(func() { check(t, unix.Close(fd)) }) // once it is closed, the packets that wait have no owner
	for _, option := range [][3]int{
		{unix.SOL_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DO},
		{unix.SOL_IP, unix.IP_TOS, int(p.TOS)},
		{unix.SOL_IPV6, unix.IPV6_TCLASS, int(p.TOS)},
		{unix.SOL_SOCKET, unix.SO_MARK, p.mark},
		{unix.SOL_SOCKET, unix.SO_PRIORITY, p.priority},
		{unix.SOL_SOCKET, unix.SO_REUSEADDR, 1},
	} {
		if err := unix.SetsockoptInt(fd, option[0], option[1], option[2]); err != nil {
			return err
		}
	}
	if err := unix.Bind(fd, address(p.From)); err != nil {
		return err
	}
	_ = unix.Sendto(fd, p.Payload[:min(len(p.Payload), 1200)], 0, address(p.To)) // it fails if the firewall drops it
	return nil
}

// exchange sends packets, and returns the frames that the hosts get, in an order of its own.
func (g *builtGateway) exchange(t *testing.T, packets []gatewayPacket) (frames []string) {
	t.Helper()
	frames = g.flush(t) // from which a bridge learns where its hosts are
	for _, p := range packets {
		g.send(t, p)
	}
	frames = slices.Concat(frames, g.flush(t), g.flush(t)) // the second is for what the gateway has answered
	slices.Sort(frames)
	return frames
}

// flush sends a marker through every queue, and returns the frames that come before those.
func (g *builtGateway) flush(t *testing.T) (frames []string) {
	t.Helper()
	marker := []byte("a marker")
	for to, w := range g.wires {
		for _, from := range []int{(to + 1) % len(g.wires), theGateway} {
			p := gatewayPacket{sender: from, receiver: to}
			p.Packet = craft.Packet{From: hostAddress(0, from), To: hostAddress(0, to), Port: markerPort, Payload: append([]byte{byte(to)}, marker...)}
			if from == theGateway {
				p.From = gatewayAddress(0, to%bridgedHost, 1)
			}
			g.send(t, p)
			g.markers++
			for frame := w.receiveFrame(t); !bytes.HasSuffix(frame, p.Payload); frame = w.receiveFrame(t) {
				if description := describe(frame); description != "" && !bytes.HasSuffix(frame, marker) {
					frames = append(frames, fmt.Sprintf("host %d: %s", to, description))
				}
			}
		}
	}
	return frames
}

// counters returns the lines of the firewall's tables.
func (g *builtGateway) counters(t *testing.T) (lines []string) {
	t.Helper()
	for table := range strings.SplitSeq(sh(t, g.node, "nft list ruleset"), "table ") {
		if rules, _, _ := strings.Cut(table, "\n}"); strings.Contains(rules, " gateway {") {
			lines = append(lines, strings.Split(rules, "\n")...)
		}
	}
	return lines
}
