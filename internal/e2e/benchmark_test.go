package e2e

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"runtime"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/aqm"
)

const (
	generatorCore = 0
	routerCore    = 1
)

// onCore runs f on one core. Processes that it starts stay there.
func onCore(b *testing.B, core int, f func()) {
	b.Helper()
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	var all, one unix.CPUSet
	one.Set(core)
	check(b, unix.SchedGetaffinity(0, &all))
	check(b, unix.SchedSetaffinity(0, &one))
	f()
	check(b, unix.SchedSetaffinity(0, &all))
}

// packetRate floods host b with 60-byte frames, and returns how many arrive a second.
func packetRate(b *testing.B, l *lone) (rate float64) {
	b.Helper()
	const duration = 2 * time.Second
	w := openWire(b, l.a.Interfaces[0], 0)
	onCore(b, generatorCore, func() {
		w.flood(l.b, 60, 0, duration/10)
		before, start := statistics(b, l.b.Interfaces[0]).RxPackets, time.Now()
		w.flood(l.b, 60, 0, duration)
		rate = float64(statistics(b, l.b.Interfaces[0]).RxPackets-before) / time.Since(start).Seconds()
	})
	return rate
}

// BenchmarkAgainstKernel measures prorata and kernel forwarding with HTB in
// turn, both with a rate that never limits, and reports the medians. The kernel
// forwards on the generator's core; prorata has a second one.
func BenchmarkAgainstKernel(b *testing.B) {
	if runtime.NumCPU() < 2 {
		lacks(b, "a second core")
	}
	kernel, ours := newLone(b), newLone(b)
	setKernelForwarding(b, kernel.node, "1")
	sh(b, kernel.node, "tc qdisc add dev eth1 root handle 1: htb default 1")
	sh(b, kernel.node, "tc class add dev eth1 parent 1: classid 1:1 htb rate 100gbit burst 1m cburst 1m quantum 60000")
	onCore(b, routerCore, func() { ours.start(b, 100*aqm.Gbit) })
	sink(b, kernel.b)
	sink(b, ours.b)

	var kernelRates, ourRates []float64
	for b.Loop() {
		kernelRates = append(kernelRates, packetRate(b, kernel))
		ourRates = append(ourRates, packetRate(b, ours))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(kernelRates)/1e3, "kernel-kpps")
	b.ReportMetric(median(ourRates)/1e3, "prorata-kpps")
	b.ReportMetric(median(ourRates)/median(kernelRates), "prorata/kernel")
	b.ReportMetric(peakMemory(b, ours.PID()), "peak-MB")
}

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
		sh(b, l.node, "ip route add blackhole 198.19.0.0/%d", 16+total/100_000)
		eventually(b, "the change shows", func() bool { return scrape(b, l.Router).sum("routes") == before+1 })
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
