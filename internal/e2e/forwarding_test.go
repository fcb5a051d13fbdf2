//go:build linux

package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// ping returns what ping prints, whether or not it was answered.
func ping(t *testing.T, from *namespaces.Node, flags string, to netip.Addr) string {
	t.Helper()
	output, _ := spawn(t, from, "ping -n -c 1 -W 5 %s %v", flags, to)()
	return output
}

func reaches(t *testing.T, from *namespaces.Node, to netip.Addr) bool {
	t.Helper()
	return strings.Contains(ping(t, from, "-W 0.3", to), " 1 received")
}

// kernelCount returns the sum of some of a host's SNMP counters.
func kernelCount(t *testing.T, host *namespaces.Node, names string) (total int) {
	t.Helper()
	for line := range strings.Lines(sh(t, host, "nstat -asz %s", names)) {
		var name string
		var n int
		if _, err := fmt.Sscan(line, &name, &n); err == nil {
			total += n
		}
	}
	return total
}

func TestEachErrorComesOnce(t *testing.T) {
	inModes(t, testEachErrorComesOnce, onAFPacket, onAFXDP)
}

func testEachErrorComesOnce(t *testing.T, mode routerMode) {
	sideBySide(t)
	for _, forwarding := range []string{"0", "1"} {
		t.Run("kernel forwarding "+forwarding, func(t *testing.T) {
			chain := mode.newChain(t, 2)
			from, to := chain.Hosts[0], chain.Hosts[1]
			for _, node := range chain.Nodes {
				setKernelForwarding(t, node, forwarding)
			}
			first, second := chain.Nodes[0].Interfaces[0], chain.Hops[0].Peer
			sh(t, from, "ip route add 198.19.0.0/16 via %v", first.IPv4)
			sh(t, from, "ip route add 2001:db8:ff00::/40 via %v", first.IPv6)
			check(t, chain.Start(t.Context(), program, olympic, dataplane.Port{Carrier: shim}))

			tests := []struct {
				flags string
				to    netip.Addr
				from  netip.Addr
				want  string
			}{
				{"-t 1", to.IPv4(), first.IPv4, "Time to live exceeded"},
				{"-t 2", to.IPv4(), second.IPv4, "Time to live exceeded"},
				{"-t 1", to.IPv6(), first.IPv6, "Time exceeded: Hop limit"},
				{"-t 2", to.IPv6(), second.IPv6, "Time exceeded: Hop limit"},
				{"-M do -s 1472", to.IPv4(), first.IPv4, "Frag needed and DF set (mtu = 1488)"},
				{"-M do -s 1452", to.IPv6(), first.IPv6, "Packet too big: mtu=1488"},
				{"", netip.MustParseAddr("198.19.0.1"), first.IPv4, "Destination Net Unreachable"},
				{"", netip.MustParseAddr("2001:db8:ff00::1"), first.IPv6, "Destination unreachable: No route"},
				{"", to.IPv4().Next(), second.IPv4, "Destination Host Unreachable"},
			}
			for _, test := range tests {
				contains(t, ping(t, from, test.flags, test.to), fmt.Sprintf("From %v icmp_seq=1 %s", test.from, test.want))
			}
			if got := kernelCount(t, from, "Icmp*InDestUnreachs Icmp*InTimeExcds Icmp6InPktTooBigs"); got != len(tests) {
				t.Errorf("%d errors came, want %d", got, len(tests))
			}
		})
	}
}

func TestLargeAndLocalPacketsOnEveryCarrier(t *testing.T) {
	inModes(t, testLargeAndLocalPacketsOnEveryCarrier, onAFPacket, onAFXDP, behindKernel)
}

func testLargeAndLocalPacketsOnEveryCarrier(t *testing.T, mode routerMode) {
	sideBySide(t)
	for _, carrier := range mode.carriers() {
		t.Run(string(carrier.Type), func(t *testing.T) {
			chain := mode.startChain(t, olympic, dataplane.Port{Carrier: carrier})
			from, to, far := chain.Hosts[0], chain.Hosts[1], chain.Nodes[1]

			contains(t, ping(t, from, "-M dont -s 8000", to.IPv4()), "8008 bytes from")
			eventually(t, "both hosts know the path's MTU", func() bool {
				return strings.Contains(ping(t, from, "-W 0.3 -s 8000", to.IPv6()), "8008 bytes from")
			})
			contains(t, ping(t, from, "-R", to.IPv4()), " 1 received") // its header has no room for an option

			for _, address := range []netip.Addr{far.IPv4(), far.IPv6(), chain.Hops[0].Peer.IPv4} {
				answers(t, from, address)
			}
		})
	}
}

func TestUDPBundlesArriveAsDatagrams(t *testing.T) {
	inModes(t, testUDPBundlesArriveAsDatagrams, onAFPacket, onAFXDP, behindKernel)
}

func testUDPBundlesArriveAsDatagrams(t *testing.T, mode routerMode) {
	sideBySide(t)
	chain := mode.startChain(t, olympic, dataplane.Port{Carrier: option})
	from, to := chain.Hosts[0], chain.Hosts[1]
	sendBundle(t, from, to, to.IPv4())
	sendBundle(t, from, to, to.IPv6())
}

// sendBundle sends one UDP super-packet, and checks the datagrams that arrive.
func sendBundle(t *testing.T, from, to *namespaces.Node, address netip.Addr) {
	t.Helper()
	const size, datagrams = 1000, 20

	var in *net.UDPConn
	check(t, to.Do(func() (err error) {
		in, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, 0)))
		return err
	}))
	defer in.Close()
	out, err := from.Dial(t.Context(), "udp", in.LocalAddr().String())
	check(t, err)
	defer out.Close()

	raw, err := out.(*net.UDPConn).SyscallConn()
	check(t, err)
	check(t, raw.Control(func(fd uintptr) { check(t, unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_SEGMENT, size)) }))
	var bundle []byte
	for i := range byte(datagrams) {
		bundle = append(bundle, bytes.Repeat([]byte{i}, size)...)
	}
	_, err = out.Write(bundle)
	check(t, err)

	check(t, in.SetDeadline(time.Now().Add(10*time.Second)))
	got := make([]byte, len(bundle))
	for i := range datagrams {
		n, err := in.Read(got)
		if err != nil || !bytes.Equal(got[:n], bundle[i*size:][:size]) {
			t.Fatalf("%v: datagram %d has %d bytes: %v", address, i, n, err)
		}
	}
}

// veth trusts an unfinished checksum. With its offload off, the kernel finishes
// the sum where the router said it is, and the receiver verifies it.
func TestChecksumsAreRightOnARealWire(t *testing.T) {
	inModes(t, testChecksumsAreRightOnARealWire, onAFPacket, onAFXDP)
}

func testChecksumsAreRightOnARealWire(t *testing.T, mode routerMode) {
	sideBySide(t)
	for _, carrier := range []dataplane.Carrier{shim, option} {
		chain := mode.newChain(t, 2)
		from, to := chain.Hosts[0], chain.Hosts[1]
		sh(t, chain.Nodes[0], "ethtool --offload eth1 tx off")
		sh(t, to, "ethtool --offload eth0 rx off")
		check(t, chain.Start(t.Context(), program, olympic, dataplane.Port{Carrier: carrier}))

		for _, address := range []netip.Addr{to.IPv4(), to.IPv6()} {
			iperf(t, from, to, address, "--congestion cubic --bytes 20M")
		}
		if n := kernelCount(t, to, "TcpInCsumErrors"); n != 0 {
			t.Errorf("%s: %d wrong checksums", carrier.Type, n)
		}
	}
}

func TestEdgeIgnoresForgedCounts(t *testing.T) {
	inModes(t, testEdgeIgnoresForgedCounts, onAFPacket, onAFXDP, behindKernel)
}

func testEdgeIgnoresForgedCounts(t *testing.T, mode routerMode) {
	sideBySide(t)
	const stamp = "\x01\x00\x00\x09\x00\x00\x00\x00\x00\x00" // a count of 9
	for _, carrier := range mode.carriers() {
		t.Run(string(carrier.Type), func(t *testing.T) {
			chain := mode.startChain(t, olympic, dataplane.Port{Carrier: carrier})
			from, to := chain.Hosts[0], chain.Hosts[1]
			sink(t, to)
			out, in := openWire(t, from.Interfaces[0], 0), openWire(t, to.Interfaces[0], hdr.EtherTypeIPv4)

			honest := craft.Packet{From: from.IPv4(), To: to.IPv4(), TOS: 14 << 2, Payload: []byte("forged")}
			forged := honest
			switch carrier {
			case shim:
				out.send(t, out.frame(shim.EtherType, []byte(stamp+"\x08\x00"), honest.Bytes()))
			case option:
				forged.Options = []byte("\xDE\x0C" + stamp)
				out.send(t, out.frame(hdr.EtherTypeIPv4, forged.Bytes()))
			default:
				forged.TOS = 0b001111 << 2 // gold, with a count of 8
				out.send(t, out.frame(hdr.EtherTypeIPv4, forged.Bytes()))
			}

			honest.TTL = 62
			if got := in.receive(t); !bytes.Equal(got, honest.Bytes()) {
				t.Errorf("delivered\n% x\nwant\n% x", got, honest.Bytes())
			}
			for _, router := range chain.Routers {
				// Behind the kernel, the router's own packets are queued too. Each counts as one.
				m := scrape(t, router)
				if got, packets := m.sum("queue_virtual_arrivals_total"), m.sum("queue_arrivals_total"); got != packets || packets == 0 {
					t.Errorf("%s took %v packets for %v", router.Node.Name, packets, got)
				}
			}
		})
	}
}

func TestFramesThatAreNotToBeRouted(t *testing.T) {
	inModes(t, testFramesThatAreNotToBeRouted, onAFPacket, onAFXDP)
}

func testFramesThatAreNotToBeRouted(t *testing.T, mode routerMode) {
	sideBySide(t)
	l := mode.newLone(t).start(t, 0)
	sink(t, l.b)
	w := openWire(t, l.a.Interfaces[0], 0)
	good := craft.Packet{From: l.a.IPv4(), To: l.b.IPv4(), Payload: make([]byte, 40)}.Bytes()

	damaged := w.frame(hdr.EtherTypeIPv4, good)
	damaged[hdr.EthernetLen+8]--
	elsewhere := w.frame(hdr.EtherTypeIPv4, good)
	elsewhere[5]++
	for _, frame := range [][]byte{
		damaged,
		elsewhere,
		w.frame(hdr.EtherTypeIPv4, good[:30]),
		w.frame(0x8100, []byte{0, 7, 8, 0}, good),
		w.frame(hdr.EtherTypeIPv4, good),
	} {
		w.send(t, frame)
	}

	var m metrics
	eventually(t, "the good packet is sent", func() bool {
		m = scrape(t, l.Router)
		return m.sum("sent_packets_total") > 0
	})
	reasons := []string{"bad_checksum", "truncated"}
	if mode == onAFPacket {
		reasons = append(reasons, "vlan_tagged") // XDP leaves the frame to the kernel alone
	}
	for _, reason := range reasons {
		if got := m.sum("dropped_packets_total", reason); got != 1 {
			t.Errorf("%v drops for %s, want 1", got, reason)
		}
	}
	if got := m.sum("queue_arrivals_total"); got != 1 {
		t.Errorf("%v packets were routed, want 1", got)
	}
}
