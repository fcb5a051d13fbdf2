//go:build linux

package kernel_test

import (
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/kernel"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/lab/labtest"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Masked().Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

func describeRoutes(table *fib.Table) map[netip.Prefix]string {
	routes := map[netip.Prefix]string{}
	for prefix, route := range table.Routes.All() {
		routes[prefix] = fmt.Sprint(*route)
	}
	return routes
}

// readAfresh returns the table of a new mirror, which has applied no report.
func readAfresh(t *testing.T, node *namespaces.Node) (table *fib.Table) {
	t.Helper()
	labtest.Check(t, node.Do(func() error {
		linux, err := kernel.Open(slog.New(slog.DiscardHandler))
		if err != nil {
			return err
		}
		defer linux.Close()
		m, err := linux.NewMirror(kernel.Scope{Ports: []kernel.Port{{Name: "eth0"}}}, kernel.Settings{})
		if err != nil {
			return err
		}
		table = m.Table()
		return m.Close()
	}))
	return table
}

// A churn makes random changes to a few hundred prefixes, which nest.
type churn struct {
	*rand.Rand
	node *namespaces.Node
}

func (c churn) address(is4 bool) netip.Addr {
	a, b := byte(c.IntN(4))<<6|byte(c.IntN(2)), byte(c.IntN(4))<<6
	if is4 {
		return netip.AddrFrom4([4]byte{198, 19, a, b})
	}
	return netip.AddrFrom16([16]byte{0x20, 0x01, 0x0D, 0xB8, 0xFF, 14: a, 15: b})
}

// change reports whether the kernel took it. Routes of equal metric make the mirror read
// all again, which would hide its mistakes, so only a wild change makes those.
func (c churn) change(wild bool) bool {
	is4 := c.IntN(2) == 0
	to := c.address(is4)
	gateway := func() net.IP {
		peer := c.node.Interfaces[c.IntN(2)].Peer
		if is4 {
			return peer.IPv4.AsSlice()
		}
		return peer.IPv6.AsSlice()
	}
	route := &netlink.Route{Dst: ipNet(netip.PrefixFrom(to, to.BitLen()-c.IntN(17))), Priority: 1 + c.IntN(3)}
	if c.IntN(10) == 0 {
		route.Table = 7
	}
	if c.IntN(3) == 0 {
		route.Scope = unix.RT_SCOPE_NOWHERE // whatever it has
		return c.node.Netlink.RouteDel(route) == nil
	}

	switch c.IntN(6) {
	case 0:
		route.Type = []int{unix.RTN_BLACKHOLE, unix.RTN_UNREACHABLE, unix.RTN_PROHIBIT}[c.IntN(3)]
	case 1:
		route.MultiPath = []*netlink.NexthopInfo{{Gw: gateway(), Hops: c.IntN(3)}, {Gw: gateway()}}
	default:
		route.Gw, route.MTU = gateway(), c.IntN(2)*1300
	}
	if wild && c.IntN(2) == 0 {
		return c.node.Netlink.RouteAppend(route) == nil
	}
	return c.node.Netlink.RouteReplace(route) == nil
}

func TestMirrorIsTrueAfterRandomChanges(t *testing.T) {
	const rounds, changes = 100, 1000
	k, node := open(t)
	k.Follow(func(bool) {})
	c := churn{rand.New(rand.NewPCG(1, 2)), node}

	for round := range rounds {
		wild := round >= rounds*9/10
		for made := 0; made < changes; {
			if c.change(wild) {
				made++
			}
		}
		if wild { // Linux removes the IPv4 routes by it without a word
			other := node.Interfaces[1]
			labtest.Check(t, node.Sysctl("net.ipv6.conf.eth1.keep_addr_on_down", "1"))
			labtest.Check(t, node.Netlink.LinkSetDown(other.Link))
			labtest.Check(t, node.Netlink.LinkSetUp(other.Link))
		}

		var fresh *fib.Table
		labtest.Eventually(t, fmt.Sprint("the mirror is true after round ", round), func() bool {
			fresh = readAfresh(t, node)
			return maps.Equal(describeRoutes(k.Table()), describeRoutes(fresh))
		})
		for range 20 {
			to := c.address(true)
			ip := hdr.IP(craft.Packet{From: node.IPv4(), To: to}.Bytes())
			_, err := node.Netlink.RouteGet(to.AsSlice())
			if got := k.Table().To(ip); fmt.Sprint(*got) != fmt.Sprint(*fresh.Lookup(to)) || (got.Kind == fib.Forward) != (err == nil) {
				t.Fatalf("the route to %v is %v, and the kernel says %v", to, *got, err)
			}
		}
	}
}

func TestRoutesOfOtherTablesWakeNobody(t *testing.T) {
	k, node := open(t)
	for i := range 10_000 { // more reports than the socket holds
		to := netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 19, byte(i >> 8), byte(i)}), 32)
		labtest.Check(t, node.Netlink.RouteAdd(&netlink.Route{Dst: ipNet(to), Type: unix.RTN_BLACKHOLE, Table: []int{7, 1000}[i%2]}))
	}
	k.Follow(func(bool) {})
	last := netip.MustParsePrefix("198.19.255.0/24")
	labtest.Check(t, node.Netlink.RouteAdd(&netlink.Route{Dst: ipNet(last), Type: unix.RTN_PROHIBIT}))
	labtest.Eventually(t, "a route of the main table shows", func() bool { return k.Table().Lookup(last.Addr()).Kind == fib.Prohibit })
	if k.Resyncs() != 0 {
		t.Error("the reports have overflowed")
	}
}

// BenchmarkChangeAmongAMillionRoutes makes ten changes a second. It reports how long
// after the start of each the router's table has it, and the process's share of a core.
func BenchmarkChangeAmongAMillionRoutes(b *testing.B) {
	k, node := open(b)
	random := rand.New(rand.NewPCG(1, 2))
	anyRoute := func(bits int) (netip.Addr, *netlink.Route) { // which carries no traffic
		to := netip.AddrFrom4([4]byte{byte(1 + random.IntN(126)), byte(random.Uint32()), byte(random.Uint32())})
		return to, &netlink.Route{Dst: ipNet(netip.PrefixFrom(to, bits)), Gw: node.Interfaces[0].Peer.IPv4.AsSlice()}
	}
	before := k.Table().Routes.Size4()
	for routes := 0; routes < 1_000_000; {
		if _, route := anyRoute(24 - random.IntN(4)*random.IntN(2)); node.Netlink.RouteAdd(route) == nil {
			routes++
		}
	}
	k.Follow(func(bool) {})
	labtest.Eventually(b, "the mirror has them all", func() bool { return k.Table().Routes.Size4() == before+1_000_000 })
	time.Sleep(3 * time.Second) // it rests for as long as it has worked

	cpuTime := func() time.Duration {
		var usage unix.Rusage
		labtest.Check(b, unix.Getrusage(unix.RUSAGE_SELF, &usage))
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	var total, longest time.Duration
	ticker, start, used := time.NewTicker(100*time.Millisecond), time.Now(), cpuTime()
	defer ticker.Stop()
	for b.Loop() {
		<-ticker.C
		to, route := anyRoute(24)
		route.MTU = 1300
		began := time.Now()
		labtest.Check(b, node.Netlink.RouteReplace(route))
		for k.Table().Lookup(to).MTU == 0 {
			time.Sleep(100 * time.Microsecond)
		}
		total, longest = total+time.Since(began), max(longest, time.Since(began))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(total.Seconds()*1000/float64(b.N), "mean-ms")
	b.ReportMetric(longest.Seconds()*1000, "longest-ms")
	b.ReportMetric(100*(cpuTime()-used).Seconds()/time.Since(start).Seconds(), "%core")
}
