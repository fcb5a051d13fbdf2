//go:build linux

package e2e

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/prorata-router/prorata/aqm"
)

// BenchmarkFootprint overloads a two-port router until its queue and its ring
// are full, scrapes it 1000 times, and then measures it at rest.
func BenchmarkFootprint(b *testing.B) {
	l := newLone(b).start(b, aqm.Gbit)
	sink(b, l.b)
	openWire(b, l.a.Interfaces[0], 0).flood(l.b, 1514, 0, 2*time.Second)
	eventually(b, "the router drains", func() bool { return scrape(b, l.Router).sum("in_flight_packets") == 0 })

	for range 1000 {
		scrape(b, l.Router)
	}

	before, start := cpuTime(b, l.PID()), time.Now()
	for b.Loop() {
		time.Sleep(2 * time.Second)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(100*(cpuTime(b, l.PID())-before).Seconds()/time.Since(start).Seconds(), "idle-%core")
	b.ReportMetric(peakMemory(b, l.PID()), "peak-MB")
}

// BenchmarkLargeTables starts a router on 100,000 routes and on 1,000,000, and
// then makes it read them again while it holds the old table.
func BenchmarkLargeTables(b *testing.B) {
	l := newLone(b)
	random, routes := rand.New(rand.NewPCG(1, 2)), 0
	load := func(total int) (took time.Duration, megabytes float64) {
		for routes < total {
			// Prefixes as in the Internet's table. They carry no traffic.
			length := 24 - random.IntN(4)*random.IntN(2)
			to := netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(1 + random.IntN(126)), byte(random.Uint32()), byte(random.Uint32())}), length).Masked()
			route := &netlink.Route{Dst: &net.IPNet{IP: to.Addr().AsSlice(), Mask: net.CIDRMask(length, 32)}, Gw: l.b.IPv4().AsSlice()}
			if l.node.Netlink.RouteAdd(route) == nil {
				routes++
			}
		}
		start := time.Now()
		l.start(b, 0)
		took = time.Since(start)

		before := scrape(b, l.Router).sum("routes")
		for _, command := range []string{"add blackhole", "append prohibit"} { // of one metric, so it reads all again
			sh(b, l.node, "ip route %s 198.19.0.0/%d", command, 16+total/100_000)
		}
		sh(b, l.node, "ip route add blackhole 198.19.255.%d", total/100_000)
		eventually(b, "the change shows", func() bool { return scrape(b, l.Router).sum("routes") == before+2 })
		defer func() { check(b, l.Stop()) }()
		return took, peakMemory(b, l.PID())
	}

	small, _ := load(100_000)
	large, megabytes := load(1_000_000)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(large.Seconds(), "s/million")
	b.ReportMetric(large.Seconds()/small.Seconds(), "million/100k")
	b.ReportMetric(megabytes, "peak-MB")
}
