//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

func TestShaperKeepsItsRate(t *testing.T) {
	t.Parallel()
	for _, rate := range []aqm.Rate{aqm.Mbit, 10 * aqm.Mbit, 100 * aqm.Mbit, aqm.Gbit} {
		t.Run(rate.String(), func(t *testing.T) {
			timed(t, 10+int(rate/(8*aqm.Mbit)))
			l := newLone(t).start(t, rate)
			sink(t, l.b)
			size := 1514
			if rate == aqm.Mbit {
				size = 200 // or one frame would be 1% of a second
			}
			w, flooded := openWire(t, l.a.Interfaces[0], 0), make(chan int)
			go func() { flooded <- w.flood(l.b, size, rate*13/10, 5*time.Second) }()
			defer func() { <-flooded }()
			eventually(t, "the queue fills", func() bool { return scrape(t, l.Router).sum("queue_length_packets") > 10 })

			// The receiver's own counter, in windows. The median leaves out a
			// moment in which the whole machine stood still.
			var rates []float64
			granted := watchCores()
			bytes, at := statistics(t, l.b.Interfaces[0]).RxBytes, time.Now()
			for range 7 {
				scrape(t, l.Router).balance(t)
				time.Sleep(500 * time.Millisecond)
				newBytes, now := statistics(t, l.b.Interfaces[0]).RxBytes, time.Now()
				rates = append(rates, 8*float64(newBytes-bytes)/now.Sub(at).Seconds())
				bytes, at = newBytes, now
			}
			t.Logf("%.2f%% of the rate", 100*median(rates)/float64(rate))
			nearRate(t, "bits a second", median(rates), float64(rate), 0.02, granted())
		})
	}
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// The router's counters must agree with the interfaces on either side, also when
// it was stopped for long enough that the kernel dropped frames for it.
func TestEveryPacketIsAccountedFor(t *testing.T) {
	inModes(t, testEveryPacketIsAccountedFor, onAFPacket, onAFXDP, behindKernel)
}

func testEveryPacketIsAccountedFor(t *testing.T, mode routerMode) {
	sideBySide(t)
	l := mode.newLone(t)
	// IPv6 sends reports of its own accord, and a full ring counts those as dropped too.
	for _, node := range []*namespaces.Node{l.a, l.node, l.b} {
		check(t, node.Sysctl("net.ipv6.conf.all.disable_ipv6", "1"))
	}
	eth1, overfills := dataplane.Port{Rate: 10 * aqm.Mbit}, 50_000
	if mode == behindKernel { // The ring must be full well before the kernel stops queueing for a silent router.
		eth1.Ring, overfills = 64, 2500 // The smallest socket still holds about 1600.
	}
	l.startWith(t, olympic, eth1)
	sink(t, l.b)
	sh(t, l.a, "ping -c 1 %v", l.b.IPv4())
	w := openWire(t, l.a.Interfaces[0], 0)

	sent := w.flood(l.b, 500, 20*aqm.Mbit, time.Second)
	check(t, syscall.Kill(l.PID(), syscall.SIGSTOP))
	eventually(t, "the router has stopped", func() bool {
		threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", l.PID()))
		check(t, err)
		return !slices.ContainsFunc(threads, func(path string) bool {
			status, _ := os.ReadFile(path)
			return !strings.Contains(string(status), "T (stopped)")
		})
	})
	for enough := sent + overfills; sent < enough; {
		sent += w.flood(l.b, 500, 200*aqm.Mbit, 50*time.Millisecond)
	}
	check(t, syscall.Kill(l.PID(), syscall.SIGCONT))

	const ping = 1
	var m metrics
	eventually(t, "the router has dealt with every packet", func() bool {
		m = scrape(t, l.Router)
		return m.sum("sent_packets_total", "eth1")+m.sum("dropped_packets_total") >= float64(ping+sent)
	})
	m.balance(t)

	out, dropped := int(m.sum("sent_packets_total", "eth1")), int(m.sum("dropped_packets_total"))
	if out+dropped != ping+sent || m.sum("in_flight_packets") != 0 || m.sum("dropped_packets_total", "ring_full") == 0 {
		t.Errorf("of %d packets, %d left and %d were dropped, %v of them by the kernel", ping+sent, out, dropped, m.sum("dropped_packets_total", "ring_full"))
	}
	eventually(t, "the host has what the router sent", func() bool { return kernelCount(t, l.b, "IpInReceives") == out })
}

func TestLinkDelay(t *testing.T) {
	timed(t, 5)
	chain := startChain(t, olympic, dataplane.Port{Delay: 20 * time.Millisecond, Carrier: shim})
	output := sh(t, chain.Hosts[0], "ping -c 20 -i 0.05 %v", chain.Hosts[1].IPv4())
	least, err := strconv.ParseFloat(regexp.MustCompile(`= ([0-9.]+)/`).FindStringSubmatch(output)[1], 64)
	check(t, err)
	if least < 40 || least > 45 {
		t.Errorf("the shortest round trip took %v ms, want just over 40", least)
	}
}
