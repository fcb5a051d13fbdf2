//go:build linux

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// download sends random bytes over one CUBIC connection, and checks that they all arrive.
func download(t *testing.T, from, to *namespaces.Node, address netip.Addr, size int) {
	t.Helper()
	var listener *net.TCPListener
	check(t, to.Do(func() (err error) {
		listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(address, 0)))
		return err
	}))
	defer listener.Close()
	out, err := from.Dial(t.Context(), "tcp", listener.Addr().String())
	check(t, err)
	in, err := listener.Accept()
	check(t, err)
	defer in.Close()

	raw, err := out.(*net.TCPConn).SyscallConn()
	check(t, err)
	check(t, raw.Control(func(fd uintptr) {
		check(t, unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, "cubic"))
	}))
	deadline := time.Now().Add(time.Minute)
	check(t, errors.Join(in.SetDeadline(deadline), out.SetDeadline(deadline)))

	want, sent := make([]byte, size), make(chan error, 1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(want)
	go func() {
		_, err := out.Write(want)
		sent <- errors.Join(err, out.Close())
	}()
	got := make([]byte, size)
	_, err = io.ReadFull(in, got)
	check(t, errors.Join(err, <-sent))
	if !bytes.Equal(got, want) {
		t.Errorf("%v: the data has changed on the way", address)
	}
}

// attachByTUN moves a TUN port's device to a host, as its way to the other host of a lone router.
func attachByTUN(t *testing.T, l *lone, i int) {
	t.Helper()
	host := []*namespaces.Node{l.a, l.b}[i]
	link, err := l.node.Netlink.LinkByName(fmt.Sprint("tun", i))
	check(t, err)
	check(t, host.Adopt(l.node, link))
	sh(t, host, "ip link set tun%d up", i)
	sh(t, host, "ip address add 198.19.%d.2/16 dev tun%d", i, i)
	sh(t, host, "ip address add 2001:db8:f%d::2/40 dev tun%d nodad", i, i)
}

// The far host is a stock Linux, which takes no notice of the option or the codepoint.
// The queue is short, so that it drops segments out of the middle of super-packets.
func TestSuperPacketsCrossAShapedPortWhole(t *testing.T) {
	alone(t)
	for _, kind := range []dataplane.IO{dataplane.IOAFPacket, dataplane.IOTUN} {
		for _, carrier := range []dataplane.Carrier{{}, option, inDSCP} {
			t.Run(fmt.Sprintf("%s/%s", kind, carrier.Type), func(t *testing.T) {
				l, config := newLone(t), olympic
				device, addresses := "eth0", []netip.Addr{l.b.IPv4(), l.b.IPv6()}
				config.Ports = []dataplane.Port{{Name: "eth0"}, {Name: "eth1", Rate: aqm.Gbit, Carrier: carrier, Queue: aqm.Config{Limit: 150}}}
				if kind == dataplane.IOTUN {
					needsTUN(t)
					device, addresses = "tun1", []netip.Addr{netip.MustParseAddr("198.19.1.2"), netip.MustParseAddr("2001:db8:f1::2")}
					for i := range config.Ports {
						name := fmt.Sprint("tun", i)
						config.Ports[i].Name, config.Ports[i].IO = name, kind
						config.Routes = append(config.Routes,
							dataplane.Route{To: netip.MustParsePrefix(fmt.Sprintf("198.19.%d.0/24", i)), Port: name},
							dataplane.Route{To: netip.MustParsePrefix(fmt.Sprintf("2001:db8:f%d::/64", i)), Port: name})
					}
				}
				router, err := namespaces.StartRouter(t.Context(), l.node, program, config)
				check(t, err)
				t.Cleanup(func() { check(t, router.Stop()) })
				if kind == dataplane.IOTUN {
					attachByTUN(t, l, 0)
					attachByTUN(t, l, 1)
				}

				// inSuperPackets checks that what send delivers comes in fewer frames than segments.
				inSuperPackets := func(what string, send func()) {
					count := func() (segments, frames float64) {
						link, err := l.b.Netlink.LinkByName(device)
						check(t, err)
						return scrape(t, router).sum("sent_packets_total", config.Ports[1].Name), float64(link.Attrs().Statistics.RxPackets)
					}
					segmentsBefore, framesBefore := count()
					send()
					if segments, frames := count(); frames-framesBefore > (segments-segmentsBefore)/2 {
						t.Errorf("%s: %v segments came in %v frames", what, segments-segmentsBefore, frames-framesBefore)
					}
				}
				for _, address := range addresses {
					eventually(t, "the host is reached", func() bool { return reaches(t, l.a, address) })
					inSuperPackets(fmt.Sprint("UDP to ", address), func() { sendBundle(t, l.a, l.b, address) })
					inSuperPackets(fmt.Sprint("TCP to ", address), func() { download(t, l.a, l.b, address, 10<<20) })
				}
				m := scrape(t, router)
				m.balance(t)
				t.Logf("%v segments dropped by the queue", m.sum("dropped_packets_total", "early")+m.sum("dropped_packets_total", "overflow"))
				if n := m.sum("dropped_packets_total", "send_failed") + m.sum("dropped_packets_total", "bad_offload"); n > 0 {
					t.Errorf("%v segments were refused", n)
				}
			})
		}
	}
}

// The last link has no offloads, so the kernel splits what the router has coalesced,
// and the host verifies each segment. The first keeps its offloads, which must go unused.
func TestTCPIsWholeAfterTheShimAndTwoWorkers(t *testing.T) {
	alone(t)
	chain, config := newChain(t, 2), olympic
	from, to := chain.Hosts[0], chain.Hosts[1]
	config.Workers = 2
	check(t, chain.Start(t.Context(), program, config, dataplane.Port{Rate: 10 * aqm.Gbit, Carrier: shim}))

	for _, address := range []netip.Addr{to.IPv4(), to.IPv6()} {
		download(t, from, to, address, 20<<20)
	}
	segments := scrape(t, chain.Routers[1]).sum("sent_packets_total", "eth0")
	if frames := float64(statistics(t, to.Interfaces[0]).RxPackets); frames > 0.9*segments {
		t.Errorf("%v segments came in %v frames", segments, frames)
	}

	sh(t, chain.Nodes[1], "ethtool --offload eth0 tx off")
	sh(t, to, "ethtool --offload eth0 rx off")
	for _, address := range []netip.Addr{to.IPv4(), to.IPv6()} {
		download(t, from, to, address, 10<<20)
	}
	if n := kernelCount(t, to, "TcpInCsumErrors"); n != 0 {
		t.Errorf("%d wrong checksums", n)
	}
	for _, router := range chain.Routers {
		scrape(t, router).balance(t)
	}
}
