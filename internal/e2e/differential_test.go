//go:build linux

package e2e

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
)

// A twin is a lone router, Linux or prorata, with a wire on each host. The hosts
// stand for the networks behind them: 198.19.0.0/17 and 2001:db8:a::/48 are
// behind a, and the test routes parts of 198.19.128.0/17 and 2001:db8:b::/48.
type twin struct {
	*lone
	wires   [2]*wire
	markers int
}

func (mode routerMode) newTwin(t *testing.T, prorata bool) *twin {
	t.Helper()
	w := &twin{lone: mode.newLone(t)}
	for i, end := range w.node.Interfaces {
		sh(t, w.node, "ip link set %s address 02:00:00:00:00:0%d", end.Name(), i)
		end.Attrs().HardwareAddr = []byte{2, 0, 0, 0, 0, byte(i)}
		sh(t, end.Peer.Node, "ip link set eth0 address 02:00:00:00:01:0%d", i)
		for _, addr := range []string{end.Peer.IPv4.String(), end.Peer.IPv6.String(), "fe80::2"} {
			sh(t, w.node, "ip neighbour replace %s dev %s lladdr 02:00:00:00:01:0%d", addr, end.Name(), i)
		}
		// The hosts' kernels must not answer.
		sh(t, end.Peer.Node, "ip address flush dev eth0")
		w.wires[i] = openWire(t, end.Peer, unix.ETH_P_ALL)
		check(t, unix.SetsockoptInt(w.wires[i].fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 4<<20))
	}
	sh(t, w.node, "ip route add 198.19.0.0/17 via %v", w.a.IPv4())
	sh(t, w.node, "ip route add 2001:db8:a::/48 via %v", w.a.IPv6())

	for name, value := range map[string]string{
		"ipv4.icmp_ratelimit": "0", "ipv6.icmp.ratelimit": "0", "ipv4.conf.all.rp_filter": "0", "ipv4.conf.eth0.rp_filter": "0",
		"ipv4.conf.all.accept_source_route": "0",
	} {
		check(t, w.node.Sysctl("net."+name, value))
	}
	if prorata {
		w.start(t, 0)
	} else {
		setKernelForwarding(t, w.node, "1")
	}
	return w
}

// change runs an ip command, and waits until prorata has seen it.
func (w *twin) change(t *testing.T, command string) {
	t.Helper()
	sh(t, w.node, "ip %s", command)
	// The first marker may show in a reading that began before the change.
	for i := 0; i < 2 && w.Router != nil; i++ {
		w.markers++
		marker := netip.AddrFrom4([4]byte{198, 18, 200, byte(w.markers)})
		sh(t, w.node, "ip route add blackhole %v", marker)
		before := scrape(t, w.Router).sum("dropped_packets_total", "blackhole")
		eventually(t, "the marker shows", func() bool {
			// Nothing answers a later fragment.
			probe := craft.Packet{From: sourceFor(marker, 0), To: marker}.Bytes()
			probe[7] = 1
			craft.Reseal(probe)
			w.wires[0].send(t, w.wires[0].frame(hdr.EtherTypeIPv4, probe))
			return scrape(t, w.Router).sum("dropped_packets_total", "blackhole") > before
		})
	}
}

func sourceFor(to netip.Addr, n int) netip.Addr {
	if to.Is4() {
		return netip.AddrFrom4([4]byte{198, 19, byte(n>>8) & 0x7F, byte(n)})
	}
	return netip.AddrFrom16([16]byte{0x20, 0x01, 0x0D, 0xB8, 0, 0xA, 14: byte(n >> 8), 15: byte(n)})
}

// exchange sends packets from host a, and returns what each host then receives.
func (w *twin) exchange(t *testing.T, packets []hdr.IP) (received [2][]string) {
	t.Helper()
	time.Sleep(60 * time.Millisecond) // both routers' budgets for errors fill up
	last := []byte("the last packet")
	for _, host := range []netip.Addr{w.a.IPv4(), w.b.IPv4()} {
		packets = append(packets, craft.Packet{From: sourceFor(host, 0), To: host, Payload: last}.Bytes())
	}
	for _, ip := range packets {
		w.wires[0].send(t, w.wires[0].frame(ip.EtherType(), ip))
	}

	for i, wire := range w.wires {
		for frame := wire.receiveFrame(t); !bytes.HasSuffix(frame, last); frame = wire.receiveFrame(t) {
			if description := describe(frame); description != "" {
				received[i] = append(received[i], description)
			}
		}
	}
	return received
}

// describe returns a frame to the byte, but for the few fields of an ICMP error's
// own IP header that are the sender's to choose. It is empty for the routers'
// own chatter.
func describe(frame []byte) string {
	etherType := hdr.Ethernet(frame).Type()
	ip, err := hdr.ParseIP(frame[hdr.EthernetLen:], etherType)
	if err != nil || ip.Destination().IsMulticast() {
		return ""
	}
	for _, layer := range craft.Decode(ip).Layers() {
		if icmp, ok := layer.(*layers.ICMPv4); ok && icmp.TypeCode.Type() == layers.ICMPv4TypeRedirect {
			return ""
		}
		if kind := layer.LayerType(); kind == layers.LayerTypeICMPv4 || kind == layers.LayerTypeICMPv6 {
			return fmt.Sprintf("%x error from %v to %v, ttl %d: %x %x", frame[:14], ip.Source(), ip.Destination(), ip.TTL(), layer.LayerContents(), layer.LayerPayload())
		}
	}
	return fmt.Sprintf("%x", frame)
}

// A generator makes packets that take every way through a router.
type generator struct {
	*rand.Rand
	made int
}

func pick[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g *generator) packet() hdr.IP {
	g.made++
	network := g.IntN(4)
	to := pick(g,
		netip.AddrFrom4([4]byte{198, 19, 128 + byte(network), 7}),
		netip.AddrFrom16([16]byte{0x20, 0x01, 0x0D, 0xB8, 0, 0xB, 0, byte(network), 15: 7}))

	// A source of its own keeps Linux's limit on errors to one host out of play.
	p := craft.Packet{
		From: sourceFor(to, g.made), To: to, ID: uint16(g.made), TOS: uint8(g.Uint32()),
		TTL: pick[uint8](g, 1, 2, 64, 64, 64, 255), DontFragment: g.IntN(2) == 0,
		Payload: make([]byte, pick(g, 0, 1, 100, 1232, 1233, 1272, 1273, 1400, 1430)),
	}
	for i := range p.Payload {
		p.Payload[i] = byte(g.Uint32())
	}
	if g.IntN(3) == 0 {
		p.TCP = &layers.TCP{SrcPort: 1, DstPort: 2, SYN: true}
	}
	if g.IntN(4) == 0 && len(p.Payload) < 1400 {
		p.Options = pick(g, []byte{94, 4, 1, 2}, []byte{222, 3, 9, 1}, []byte{1, 1, 1, 0})
		if to.Is6() {
			p.Options = pick(g, []byte{0x1E, 4, 1, 2, 3, 4}, []byte{0x3E, 2, 1, 2, 0, 0})
		}
	}
	if g.IntN(12) == 0 && p.TTL > 1 {
		p.From = netip.MustParseAddr(pick(g, "127.0.0.1", "224.0.0.9", "0.0.0.0", "255.255.255.255", "198.18.1.1"))
		if to.Is6() {
			p.From = netip.MustParseAddr(pick(g, "::1", "ff02::1"))
		}
	}
	return g.damage(p.Bytes())
}

func (g *generator) damage(ip hdr.IP) hdr.IP {
	switch fault := g.IntN(30); {
	case fault == 0:
		return ip[:len(ip)-1]
	case fault == 1:
		return append(ip, 0, 0, 0) // link padding
	case !ip.Is4():
		return ip
	case fault == 2:
		ip[10]++
		return ip
	case fault == 3 && len(ip) < 600:
		ip[6] |= 0x80 // the reserved flag, on a packet that needs no fragmenting
	case fault == 4:
		binary.BigEndian.PutUint16(ip[6:], 100) // a last fragment
	case fault == 5:
		binary.BigEndian.PutUint16(ip[2:], 19)
	}
	craft.Reseal(ip)
	return ip
}

// The same generated packets and route changes go through Linux and through prorata's
// own forwarding, and both must send the same frames. docs/forwarding.md has the
// differences that an operator may meet. In these smaller ones, prorata:
//
//   - drops a packet whose source is a subnet's broadcast address (RFC 1812), and
//     forwards no directed broadcast (RFC 2644).
//   - drops a packet with a malformed IPv4 option, and sends no Parameter Problem.
//   - passes Record Route and Timestamp options unchanged (RFC 7126).
//   - copies IPv4's reserved flag into fragments (RFC 1812), where Linux clears it.
//   - reports the smaller MTU if a packet is too big for both the link and an IPv6
//     route's unlocked "mtu", where Linux reports the link's first.
//   - ignores routes for only some sources or one TOS.
//   - hashes the same fields for a multipath route with another function, so a flow
//     may take another of the paths.
//   - limits ICMP errors by kind, in bursts of 50, and not for each host.
//   - sends ICMP errors with CS6, don't-fragment, and an ID and flow label of zero.
//   - sends them from the address of the interface that they leave by, and never
//     from a route's "src". If that is not a port, it uses the port that the packet
//     came in by.
//   - takes an unfinished SCTP CRC from a veth's peer for an Internet checksum.
//   - reads the whole routing table again if an interface with routes goes down or
//     up, a nexthop object in use changes, routes to one prefix have the same metric,
//     or the kernel's reports overflow.
func TestSameOutputAsLinux(t *testing.T) {
	inModes(t, testSameOutputAsLinux, onAFPacket, onAFXDP)
}

func testSameOutputAsLinux(t *testing.T, mode routerMode) {
	sideBySide(t)
	linux, ours := mode.newTwin(t, false), mode.newTwin(t, true)
	names := strings.NewReplacer("B4", linux.b.IPv4().String(), "B6", linux.b.IPv6().String(), "A6", linux.a.IPv6().String())
	g := &generator{Rand: rand.New(rand.NewPCG(1, 2))}
	var compared []string

	for _, command := range []string{
		"route add 198.19.128.0/23 via B4",
		"route add 2001:db8:b::/63 via B6",
		"route add unreachable 198.19.130.0/24",
		"route add prohibit 2001:db8:b:2::/64",
		"link set eth1 mtu 1300",
		"route add 198.19.128.0/17 metric 9 via inet6 B6",
		"route add blackhole 198.19.128.0/17 metric 5",
		"route add 2001:db8:b::/48 via B6 mtu lock 1280",
		"route replace prohibit 198.19.130.0/24",
		"route delete 198.19.128.0/17 metric 5",
		"route add throw 198.19.129.0/24",
		"route add blackhole 2001:db8:b:1::/64",
		"route replace unreachable 2001:db8:b:2::/64",
		"nexthop add id 1 dev eth1 via B4",
		"nexthop add id 2 group 1",
		"route replace 198.19.130.0/24 nhid 2",
		"route replace 198.19.131.0/24 via B4 mtu lock 600",
		"link set eth1 mtu 1500",
		"address add 198.18.0.77/24 dev eth0",
		"nexthop delete id 1",
	} {
		for _, w := range []*twin{linux, ours} {
			w.change(t, names.Replace(command))
		}
		for range 2 {
			var packets []hdr.IP
			for range 40 {
				packets = append(packets, g.packet())
			}
			want, got := linux.exchange(t, packets), ours.exchange(t, packets)
			if diff := cmp.Diff(want, got); diff != "" {
				t.Fatalf("after \"ip %s\", Linux (-) and prorata (+) differ:\n%.3000s", command, diff)
			}
			compared = slices.Concat(compared, got[0], got[1])
		}
	}

	answers := len(slices.DeleteFunc(slices.Clone(compared), func(s string) bool { return !strings.Contains(s, "error") }))
	t.Logf("%d packets gave %d frames, %d of them errors", g.made, len(compared), answers)
	if answers < 200 || len(compared)-answers < 200 {
		t.Error("too few frames of one kind were compared")
	}
}
