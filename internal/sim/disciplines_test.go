package sim

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
)

// bottleneck returns a scenario with TCP flows through one queue, with a round trip of 40 ms.
// Each is given by its settings, and the first 15 of 60 s are not counted.
func bottleneck(t *testing.T, discipline, rate string, flows ...string) *scenario.Scenario {
	t.Helper()
	text := olympic + fmt.Sprintf(`
duration: 60s
warmup: 15s
hosts: [a, b]
links:
  - {from: a, to: b, rate: %s, delay: 20ms, queue: {discipline: %s}}
  - {from: b, to: a, delay: 20ms}
flows:`, rate, discipline)
	for _, flow := range flows {
		text += "\n  - {from: a, to: b, class: gold, source: tcp, " + flow + "}"
	}
	return load(t, text)
}

// nearWait allows 2 ms or 20%.
func nearWait(t *testing.T, what string, seconds, wantMilliseconds float64) {
	t.Helper()
	if got := 1e3 * seconds; !(math.Abs(got-wantMilliseconds) <= max(2, 0.2*wantMilliseconds)) {
		t.Errorf("%s waits %.1f ms, want %.1f", what, got, wantMilliseconds)
	}
}

// The figures are those of ns-3 3.37, with its LinuxReno and its CoDelQueueDisc.
func TestCoDelAgreesWithNS3(t *testing.T) {
	for _, ns3 := range []struct {
		flows           int
		use, loss, wait float64
	}{{1, 0.894, 0.0014, 2.2}, {4, 0.997, 0.0157, 10.1}} {
		o := simulate(t, bottleneck(t, "codel", "10Mbit", fmt.Sprint("congestion: reno, count: ", ns3.flows)))
		link, what := o.Links[0], fmt.Sprint(ns3.flows, " Reno")
		t.Logf("%s: %.1f%% used, %.2f%% lost, %.1f ms", what, 100*o.Utilisation(link), 100*link.Loss(), 1e3*link.MeanWait())
		near(t, what+": use", o.Utilisation(link), ns3.use, 0.15)
		near(t, what+": loss", link.Loss(), ns3.loss, 0.3)
		nearWait(t, what, link.MeanWait(), ns3.wait)
	}
}

// The figures are those of Linux 6.1, from "packaging/vm/check.sh fq_codel". There a packet
// takes no time to cross the link, so here too it is passed on when its transmission begins.
func TestFQCoDelAgreesWithLinux(t *testing.T) {
	for _, linux := range []struct {
		rate  string
		flows []string
		mbits []float64
		wait  float64
	}{
		{"10Mbit", []string{"congestion: cubic"}, []float64{9.24}, 2.3},
		{"10Mbit", []string{"congestion: cubic, count: 4"}, []float64{9.55}, 7.2},
		{"4Mbit", []string{"congestion: reno, count: 4"}, []float64{3.66}, 16.7},
		{"10Mbit", []string{"congestion: cubic", "congestion: bbr"}, []float64{4.52, 4.96}, 12.3},
	} {
		outcomes, err := Run(t.Context(), new(Progress), result.Job{Scenario: bottleneck(t, "fq_codel", linux.rate, linux.flows...), Seed: 1, CutThrough: true})
		if err != nil {
			t.Fatal(err)
		}
		o, what := outcomes[0], fmt.Sprint(linux.rate, linux.flows)
		for i, flow := range o.Flows {
			t.Logf("%s: %.2f Mbit/s, and %.1f ms in all", what, o.PayloadRate(flow)/1e6, 1e3*o.Links[0].MeanWait())
			near(t, what, o.PayloadRate(flow)/1e6, linux.mbits[i], 0.15)
		}
		nearWait(t, what, o.Links[0].MeanWait(), linux.wait)
	}
}

// Prague's wait is its delay less the shortest, which is the path's own.
func TestDualPI2KeepsPraguesWaitShortAndItsShareFair(t *testing.T) {
	for _, rate := range []string{"10Mbit", "40Mbit"} {
		o := simulate(t, bottleneck(t, "dualpi2", rate, "congestion: prague", "congestion: cubic"))
		prague, cubic, capacity := o.Flows[0], o.Flows[1], float64(o.Scenario.Links[0].Rate)
		wait := prague.Delays.Quantile(0.5) - prague.Delays.Quantile(0)
		shares := []float64{o.Throughput(prague) / capacity, o.Throughput(cubic) / capacity}
		t.Logf("%s: Prague waits %v at the median and CUBIC %.1f ms on average; shares %.2f", rate, wait, 1e3*cubic.MeanWait(), shares)
		if wait >= time.Millisecond || prague.Loss() > 0 {
			t.Errorf("%s: Prague waits %v, and loses %v", rate, wait, prague.Loss())
		}
		for _, share := range shares {
			if share < 1.0/3 || share > 2.0/3 {
				t.Errorf("%s: Prague and CUBIC get %.2f of the link", rate, shares)
			}
		}
	}
}
