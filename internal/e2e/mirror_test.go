//go:build linux

package e2e

import (
	"net/netip"
	"strings"
	"testing"
)

func TestRoutesFollowTheKernel(t *testing.T) {
	inModes(t, testRoutesFollowTheKernel, onAFPacket, onAFXDP)
}

func testRoutesFollowTheKernel(t *testing.T, mode routerMode) {
	sideBySide(t)
	l := mode.newLone(t).start(t, 0)
	far := netip.MustParseAddr("198.19.0.1")
	sh(t, l.b, "ip address add %v dev lo", far)
	sh(t, l.a, "ip route add %v via %v", far, l.node.IPv4())

	for _, step := range []struct{ command, want string }{
		{"route add 198.19.0.0/16 metric 20 via " + l.b.IPv4().String(), " 1 received"},
		{"route add prohibit 198.19.0.0/16 metric 10", "Packet filtered"},
		{"route add 198.19.0.0/24 via inet6 " + l.b.IPv6().String(), " 1 received"},
		{"route replace unreachable 198.19.0.0/24", "Host Unreachable"},
		{"nexthop add id 7 dev eth1 via " + l.b.IPv4().String(), "Host Unreachable"},
		{"route add 198.19.0.1 nhid 7", " 1 received"},
		{"nexthop delete id 7", "Host Unreachable"}, // takes its route along, unannounced
		{"route flush root 198.19.0.0/16", "Net Unreachable"},
		{"route add 198.19.0.0/16 via " + l.b.IPv4().String(), " 1 received"},
		{"link set eth1 down", "Net Unreachable"}, // likewise
		{"link set eth1 up", "Net Unreachable"},
		{"route add 198.19.0.0/16 via " + l.b.IPv4().String(), " 1 received"},
		{"-4 address flush dev eth1", "Net Unreachable"}, // likewise
	} {
		sh(t, l.node, "ip %s", step.command)
		eventually(t, "ip "+step.command+" takes effect", func() bool {
			return strings.Contains(ping(t, l.a, "-W 0.3", far), step.want)
		})
	}
}

func TestRouteForOtherSourcesIsNotUsed(t *testing.T) {
	sideBySide(t)
	l := newLone(t)
	sh(t, l.node, "ip -6 route add blackhole %v from 2001:db8:99::/64", l.b.IPv6())
	l.start(t, 0)
	contains(t, ping(t, l.a, "", l.b.IPv6()), " 1 received")
}

func TestTrafficFollowsANeighbourToItsNewAddress(t *testing.T) {
	sideBySide(t)
	l := newLone(t)
	sh(t, l.node, "ip ntable change name arp_cache dev eth1 base_reachable 200 delay_probe 100 retrans 100")
	l.start(t, 0)
	contains(t, ping(t, l.a, "", l.b.IPv4()), " 1 received") // the first packet waits for ARP

	// With a fixed entry the host asks nothing, so nothing gives its new address away.
	sh(t, l.b, "ip link set eth0 address 02:00:00:00:00:99")
	sh(t, l.b, "ip neighbour replace %v dev eth0 lladdr %v", l.node.Interfaces[1].IPv4, l.node.Interfaces[1].Attrs().HardwareAddr)
	eventually(t, "the router finds the host again", func() bool { return reaches(t, l.a, l.b.IPv4()) })
}
