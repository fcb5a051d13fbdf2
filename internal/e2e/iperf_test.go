//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/result"
)

type iperfResult struct {
	Error string `json:"error"`
	End   struct {
		UDP struct {
			Packets float64 `json:"packets"`
		} `json:"sum"`
		Streams []struct {
			UDP struct {
				OutOfOrder int `json:"out_of_order"`
			} `json:"udp"`
		} `json:"streams"`
		Received struct {
			BitsPerSecond float64 `json:"bits_per_second"`
		} `json:"sum_received"`
	} `json:"end"`
}

const firstIperfPort = 5201

// iperf runs one client for each set of flags, all at once.
func iperf(t *testing.T, from, to *namespaces.Node, address netip.Addr, flags ...string) []iperfResult {
	t.Helper()
	return startIperf(t, from, to, address, flags...)()
}

// tcpGets checks the bits a second that an iperf3 client delivers.
func tcpGets(t *testing.T, from, to *namespaces.Node, address netip.Addr, flags string, want, tolerance float64) {
	t.Helper()
	granted := watchCores()
	got := iperf(t, from, to, address, flags)[0].End.Received.BitsPerSecond
	t.Logf("%v: %.1f Mbit/s", address, got/1e6)
	nearRate(t, fmt.Sprint("bits a second with ", address), got, want, tolerance, granted())
}

// startIperf is iperf, but returns a function that waits for the results.
func startIperf(t *testing.T, from, to *namespaces.Node, address netip.Addr, flags ...string) func() []iperfResult {
	t.Helper()
	var servers, clients []func() (string, error)
	for i := range flags {
		servers = append(servers, spawn(t, to, "iperf3 --server --one-off --port %d", firstIperfPort+i))
	}
	eventually(t, "the servers listen", func() bool { return strings.Count(sh(t, to, "ss -Hltn"), "\n") == len(flags) })
	for i, f := range flags {
		clients = append(clients, spawn(t, from, "iperf3 --json --client %v --port %d %s", address, firstIperfPort+i, f))
	}

	return func() []iperfResult {
		t.Helper()
		results := make([]iperfResult, len(flags))
		for i := range flags {
			output, err := clients[i]()
			if err != nil || json.Unmarshal([]byte(output), &results[i]) != nil || results[i].Error != "" {
				t.Fatalf("iperf3 %s: %v\n%s", flags[i], err, output)
			}
			_, err = servers[i]()
			check(t, err)
		}
		return results
	}
}

// holdsRatio checks every pair of classes to within the promised error, or to within what chance
// allows if a slow machine has left too few drops for that. With n drops in the better class, a
// ratio's standard deviation is about 0.35/√n.
func holdsRatio(t *testing.T, got []result.Tally, classes []dataplane.Class, promised float64) {
	t.Helper()
	t.Logf("loss %.4f, ratio 1 : %.3f : %.3f", got[0].Loss(), got[1].Loss()/got[0].Loss(), got[2].Loss()/got[0].Loss())
	for i, better := range classes {
		drops := float64(got[i].Sent - got[i].Delivered)
		if drops < 100 {
			t.Fatalf("%s lost only %v packets, which is too few to judge", better.Name, drops)
		}
		for j := i + 1; j < len(classes); j++ {
			near(t, classes[j].Name+"/"+better.Name, got[j].Loss()/got[i].Loss(), classes[j].Loss/better.Loss, max(promised, 1.3/math.Sqrt(drops)))
		}
	}
}

func TestIperfUDPHoldsTheRatio(t *testing.T) {
	t.Parallel()
	// The second ratio also covers IPv6 and the other layout.
	for v, variant := range []struct {
		loss    [3]float64
		layout  dataplane.Layout
		address func(*namespaces.Node) netip.Addr
	}{
		{[3]float64{1, 2, 4}, dataplane.LayoutFused, (*namespaces.Node).IPv4},
		{[3]float64{1, 3, 5}, dataplane.LayoutPipeline, (*namespaces.Node).IPv6},
	} {
		config := dataplane.Config{Classes: slices.Clone(olympic.Classes), Layout: variant.layout}
		for i := range config.Classes {
			config.Classes[i].Loss = variant.loss[i]
		}

		for i, test := range []struct {
			discipline string
			carrier    dataplane.Carrier
			seconds    int
			tolerance  float64
		}{
			{"epld", shim, 5, 0.05},
			{"epld", option, 5, 0.05},
			{"epld-path", shim, 5, 0.05},
			{"epld-path", option, 5, 0.05},

			// Rounding leaves noise of 1.8/√n in the sum of the counts, where a flow
			// sends n packets, 1300 a second. The tolerance is five times that.
			{"epld-path", inDSCP, 10, 0.08},
		} {
			if i%2 != v && !*everySetUp {
				continue // each discipline and carrier runs with one of the ratios
			}
			t.Run(fmt.Sprintf("%v/%s/%s", variant.loss, test.discipline, test.carrier.Type), func(t *testing.T) {
				timed(t, 40)
				var links []dataplane.Port
				for _, rate := range []aqm.Rate{40 * aqm.Mbit, 35 * aqm.Mbit, 30 * aqm.Mbit} {
					links = append(links, dataplane.Port{Rate: rate, Carrier: test.carrier, Queue: roomForStalls(test.discipline)})
				}
				chain := startChain(t, config, links...)

				loss := udpLoss(t, chain.Hosts[0], chain.Hosts[3], variant.address(chain.Hosts[3]), fmt.Sprint("--time ", test.seconds))
				holdsRatio(t, loss, config.Classes, test.tolerance)

				// The last router knows the loss from the carried counts alone.
				last := scrape(t, chain.Routers[3])
				last.balance(t)
				for i, class := range config.Classes {
					got := last.deliveredShare("eth0", class.Name)
					near(t, class.Name+" delivered, by the counts", got, 1-loss[i].Loss(), test.tolerance)
				}
			})
		}
	}
}

func TestIperfTCPFillsTheLink(t *testing.T) {
	t.Parallel()
	const rate = 100 * aqm.Mbit
	for _, carrier := range carriers {
		for _, forwarding := range []string{"0", "1"} {
			t.Run(fmt.Sprintf("%s/kernel forwarding %s", carrier.Type, forwarding), func(t *testing.T) {
				timed(t, 40)
				chain := newChain(t, 2)
				for _, node := range chain.Nodes {
					setKernelForwarding(t, node, forwarding)
				}
				check(t, chain.Start(t.Context(), program, olympic, dataplane.Port{Rate: rate, Carrier: carrier}))
				from, to := chain.Hosts[0], chain.Hosts[1]

				for _, address := range []netip.Addr{to.IPv4(), to.IPv6()} {
					answers(t, from, address)
					tcpGets(t, from, to, address, "--congestion cubic --time 4", 0.925*float64(rate), 0.075/0.925) // 85% to 100%
				}

				m := scrape(t, chain.Routers[0])
				m.balance(t)
				frames := float64(statistics(t, chain.Nodes[0].Interfaces[0]).RxPackets)
				if m.sum("received_packets_total", "eth0") <= frames {
					t.Error("the host sent no super-packets, so offloads were not tested")
				}
			})
		}
	}
}
