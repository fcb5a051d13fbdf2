//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/bench/flood"
	"github.com/prorata-router/prorata/internal/monitor/status"
)

// warnsOf waits until the status has a warning with some text.
func warnsOf(t *testing.T, l *lone, text string) {
	t.Helper()
	eventually(t, "the status warns of "+text, func() bool { return strings.Contains(fmt.Sprint(statusOf(t, l.Router).Warnings), text) })
	contains(t, l.Log(), text)
}

func TestTrafficUnderIPsecNeverLeavesInClear(t *testing.T) {
	inModes(t, testTrafficUnderIPsecNeverLeavesInClear, onAFPacket, onAFXDP, behindKernel)
}

func testTrafficUnderIPsecNeverLeavesInClear(t *testing.T, mode routerMode) {
	sideBySide(t)
	l := mode.newLone(t)
	setKernelForwarding(t, l.node, "1")
	protect := func(family int) {
		from, to := bothAddresses(l.a)[family], bothAddresses(l.b)[family]
		sh(t, l.node, "ip xfrm policy add src %v dst %v dir out tmpl src %v dst %[2]v proto esp mode tunnel", from, to, bothAddresses(l.node)[family])
	}
	protect(0)
	l.start(t, 0)
	answers(t, l.a, l.b.IPv6())
	protect(1)
	eventually(t, "the later policy is in force", func() bool { return !reaches(t, l.a, l.b.IPv6()) })

	before := kernelCount(t, l.b, "Icmp*InEchos")
	for _, address := range bothAddresses(l.b) {
		ping(t, l.a, "-c 3 -i 0.02 -W 0.1", address)
	}
	if n := kernelCount(t, l.b, "Icmp*InEchos") - before; n != 0 {
		t.Errorf("%d packets left in clear", n)
	}
	if mode != behindKernel {
		warnsOf(t, l, "IPsec")
		if dropped := scrape(t, l.Router).sum("dropped_packets_total", "ipsec_policy"); dropped < 6 {
			t.Errorf("%v of 6 packets are counted as dropped for it", dropped)
		}
	}

	sh(t, l.node, "ip xfrm policy flush")
	eventually(t, "traffic passes again", func() bool { return reaches(t, l.a, l.b.IPv4()) && reaches(t, l.a, l.b.IPv6()) })
}

func TestRoutesToAndFromOtherInterfacesWork(t *testing.T) {
	inModes(t, testRoutesToAndFromOtherInterfacesWork, onAFPacket, onAFXDP)
}

func testRoutesToAndFromOtherInterfacesWork(t *testing.T, mode routerMode) {
	sideBySide(t)
	l := mode.newLone(t)
	setKernelForwarding(t, l.node, "1")
	c := olympic
	c.Ports = []dataplane.Port{{Name: "eth0", IO: mode.io()}}
	l.run(t, c)
	answers(t, l.a, bothAddresses(l.b)...)
	answers(t, l.b, bothAddresses(l.a)...)
	for _, address := range bothAddresses(l.b) {
		download(t, l.a, l.b, address, 1<<20)
		contains(t, ping(t, l.a, "-t 1", address), "exceeded")
		contains(t, ping(t, l.a, "-t 2", address), " 1 received")
	}
	warnsOf(t, l, "eth1 is not a port")
	scrape(t, l.Router).balance(t)
}

// A VRRP daemon gives its address a macvlan interface, with a MAC address of its own.
func TestTrafficToAMacvlanOnAPortIsServed(t *testing.T) {
	inModes(t, testTrafficToAMacvlanOnAPortIsServed, onAFPacket, onAFXDP)
}

func testTrafficToAMacvlanOnAPortIsServed(t *testing.T, mode routerMode) {
	sideBySide(t)
	l := mode.newLone(t)
	setKernelForwarding(t, l.node, "1")
	l.start(t, 0)
	virtual := l.a.IPv4().Next()
	sh(t, l.node, "ip link add vrrp link eth0 address 00:00:5e:00:01:01 up type macvlan mode bridge")
	sh(t, l.node, "ip address add %v/32 dev vrrp", virtual)
	sh(t, l.a, "ip neighbour add %v dev eth0 lladdr 00:00:5e:00:01:01", virtual)
	sh(t, l.a, "ip route add %v via %v", l.b.IPv4(), virtual)

	eventually(t, "the router forwards what is sent there", func() bool {
		return reaches(t, l.a, l.b.IPv4()) && scrape(t, l.Router).sum("sent_packets_total", "eth1") > 0 && strings.Contains(sh(t, l.node, "ip rule"), "vrrp")
	})
	answers(t, l.a, l.b.IPv4(), virtual)
}

func TestRouteByALinkWithoutCarrierIsGivenUpAsLinuxDoes(t *testing.T) {
	sideBySide(t)
	l := newLone(t).start(t, 0)
	sh(t, l.node, "ip link add dead up type veth peer name peer")
	for i, address := range bothAddresses(l.b) {
		sh(t, l.node, "ip route add %v dev dead", address)
		eventually(t, "the dead link's route is used", func() bool { return !reaches(t, l.a, address) })
		check(t, l.node.Sysctl([]string{"net.ipv4", "net.ipv6"}[i]+".conf.all.ignore_routes_with_linkdown", "1"))
		eventually(t, "the other route is used", func() bool { return reaches(t, l.a, address) })
	}
}

func TestReversePathFilterIsFollowed(t *testing.T) {
	sideBySide(t)
	l := newLone(t).start(t, 0)
	forged := l.b.IPv4().Next()
	sh(t, l.a, "ip address add %v dev lo", forged)
	passes := func() bool {
		before := scrape(t, l.Router).sum("dropped_packets_total", "martian")
		ping(t, l.a, fmt.Sprint("-W 0.1 -I ", forged), l.b.IPv4())
		return scrape(t, l.Router).sum("dropped_packets_total", "martian") == before
	}
	for _, mode := range []string{"0", "1", "2"} {
		check(t, l.node.Sysctl("net.ipv4.conf.all.rp_filter", "0"))
		check(t, l.node.Sysctl("net.ipv4.conf.eth0.rp_filter", mode))
		eventually(t, "rp_filter="+mode+" is followed", func() bool { return passes() == (mode != "1") })
		answers(t, l.a, l.b.IPv4())
	}
}

func TestBurstToManyUnresolvedHostsArrives(t *testing.T) {
	sideBySide(t)
	const hosts = 300 // all namespaces share the kernel's table of 1024
	l := newLone(t)
	sh(t, l.node, "ip route add 198.19.0.0/16 dev eth1")
	sh(t, l.b, "ip route add local 198.19.0.0/16 dev lo")
	sink(t, l.b)
	l.start(t, 0)

	w, to := openWire(t, l.a.Interfaces[0], 0), netip.MustParseAddr("198.19.0.1")
	for range hosts {
		w.send(t, w.frame(hdr.EtherTypeIPv4, craft.Packet{From: l.a.IPv4(), To: to}.Bytes()))
		to = to.Next()
	}
	eventually(t, "every datagram has arrived", func() bool { return kernelCount(t, l.b, "IpInReceives") == hosts })
}

func TestAFXDPLeavesADHCPOfferToTheKernel(t *testing.T) {
	sideBySide(t)
	l := onAFXDP.newLone(t).start(t, 0)
	in, out := openWire(t, l.node.Interfaces[0], hdr.EtherTypeIPv4), openWire(t, l.a.Interfaces[0], 0)
	const clientPort, clientAddress = 68, 28
	message := append(make([]byte, clientAddress), l.node.Interfaces[0].Attrs().HardwareAddr...)
	offer := craft.Packet{From: l.a.IPv4(), To: l.a.IPv4().Next(), Port: clientPort, Payload: message}.Bytes() // to the address that it offers
	out.send(t, out.frame(hdr.EtherTypeIPv4, offer))
	if got := in.receive(t); string(got) != string(offer) {
		t.Errorf("the client got % x", got)
	}
}

func TestOptionalPortIsTakenUpWhenItAppears(t *testing.T) {
	inModes(t, testOptionalPortIsTakenUpWhenItAppears, onAFPacket, onAFXDP, behindKernel)
}

func testOptionalPortIsTakenUpWhenItAppears(t *testing.T, mode routerMode) {
	sideBySide(t)
	l := mode.newLone(t)
	sh(t, l.node, "ip link set eth1 down name later")
	l.startWith(t, olympic, dataplane.Port{Optional: true, Rate: aqm.Mbit})
	if up := scrape(t, l.Router).sum("port_up"); up != 1 {
		t.Errorf("%v ports are up", up)
	}
	sh(t, l.node, "ip link set later name eth1 up")
	eventually(t, "the port carries traffic", func() bool {
		return reaches(t, l.a, l.b.IPv4()) && scrape(t, l.Router).sum("sent_packets_total", "eth1") > 0
	})
	answers(t, l.a, l.b.IPv4())
}

func TestDropsInTheInterfacesQdiscAreReported(t *testing.T) {
	inModes(t, testDropsInTheInterfacesQdiscAreReported, onAFPacket, behindKernel)
}

func testDropsInTheInterfacesQdiscAreReported(t *testing.T, mode routerMode) {
	timed(t, 10)
	l := mode.newLone(t)
	sh(t, l.node, "tc qdisc add dev eth1 root tbf rate 5mbit burst 5k limit 5k")
	l.start(t, 20*aqm.Mbit)
	sink(t, l.b)
	answers(t, l.a, l.b.IPv4())
	before := kernelCount(t, l.b, "IpInReceives")
	w := openWire(t, l.a.Interfaces[0], 0)
	sent := w.source.Send(flood.Load{Rate: 2000, Duration: 300 * time.Millisecond, Frames: [][]byte{flood.Frame(w.Interface, craft.Packet{To: l.b.IPv4()}, 1000)}})

	warnsOf(t, l, "own qdisc drops packets")
	var port status.Port
	eventually(t, "the qdisc's drops explain what is missing", func() bool {
		port = statusOf(t, l.Router).Ports[1]
		missing := sent - (kernelCount(t, l.b, "IpInReceives") - before) - int(port.Drops["early"]+port.Drops["overflow"])
		return int(port.QdiscDrops) >= missing && int(port.QdiscDrops) <= 3*missing // the router may offer a refused frame again
	})
	if metric := scrape(t, l.Router).sum("qdisc_dropped_packets_total", "eth1"); metric < float64(port.QdiscDrops) {
		t.Errorf("the metric is %v, and the status says %d", metric, port.QdiscDrops)
	}
}
