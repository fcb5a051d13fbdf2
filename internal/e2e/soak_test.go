//go:build linux

package e2e

import (
	"cmp"
	"flag"
	"slices"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
)

var soakTime = flag.Duration("soak", 5*time.Second, "how long TestSoak runs")

// Two routers carry twice their link's rate while their links flap in turn.
func TestSoak(t *testing.T) {
	sideBySide(t)
	const rate, rounds = 50 * aqm.Mbit, 20
	chain := startChain(t, olympic, dataplane.Port{Rate: rate, Delay: time.Millisecond, Carrier: shim})
	from, to := chain.Hosts[0], chain.Hosts[1]
	sink(t, to)
	w := openWire(t, from.Interfaces[0], 0)

	// atRest sums the routers' figures once they have drained.
	atRest := func() (sum metrics) {
		eventually(t, "the routers are at rest", func() bool {
			sum = metrics{}
			for _, router := range chain.Routers {
				m := scrape(t, router)
				m.balance(t)
				for _, name := range []string{"go_goroutines", "process_open_fds", "process_resident_memory_bytes", "prorata_buffers_in_use", "prorata_in_flight_packets"} {
					sum[name] += m[name]
				}
			}
			return sum["prorata_in_flight_packets"] == 0
		})
		return sum
	}
	eventually(t, "traffic flows", func() bool { return reaches(t, from, to.IPv4()) })

	// A scrape counts its own goroutines too, of which there are a few more or
	// fewer each time. So the standard is the median of several.
	var firsts []metrics
	for range 15 {
		firsts = append(firsts, atRest())
	}
	slices.SortFunc(firsts, func(a, b metrics) int { return cmp.Compare(a["go_goroutines"], b["go_goroutines"]) })
	first := firsts[len(firsts)/2]

	var memory []float64
	flaps := 0
	for range rounds {
		for end := time.Now().Add(*soakTime / rounds); time.Now().Before(end); flaps++ {
			w.flood(to, 500, 2*rate, 300*time.Millisecond)
			hop := chain.Hops[0]
			if flaps%2 == 1 {
				hop = hop.Peer
			}
			sh(t, hop.Node, "ip link set eth1 down")
			w.flood(to, 500, 2*rate, 100*time.Millisecond)
			sh(t, hop.Node, "ip link set eth1 up")
			sh(t, hop.Node, "ip route replace default via %v", hop.Peer.IPv4)
		}
		memory = append(memory, atRest()["process_resident_memory_bytes"]/1e6)
	}

	eventually(t, "traffic still flows", func() bool { return reaches(t, from, to.IPv4()) })
	t.Logf("%d flaps, %.0f packets in, and MB resident by round: %.1f", flaps, scrape(t, chain.Routers[0]).sum("received_packets_total"), memory)
	var last metrics
	defer func() { t.Logf("at rest, before: %v\nand after: %v", first, last) }()
	eventually(t, "no buffer, goroutine or descriptor is left over", func() bool {
		last = atRest()
		return last["prorata_buffers_in_use"] == 0 && last["go_goroutines"] <= first["go_goroutines"] && last["process_open_fds"] <= first["process_open_fds"]
	})

	// The heap takes some minutes to reach the size at which it is collected.
	if *soakTime >= 5*time.Minute {
		near(t, "memory in the last quarter, against the second", slices.Max(memory[15:]), slices.Max(memory[5:10]), 0.05)
	} else if peak := slices.Max(memory); peak > 2*100 {
		t.Errorf("two routers took %.0f MB", peak)
	}
}
