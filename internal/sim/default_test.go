package sim

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
)

var wholeTable = flag.Bool("table", false, "run the whole of the manual's tables of the default queue and of guarantees")

// A tcpPath is some connections through one link with the default queue.
type tcpPath struct {
	rate      aqm.Rate
	roundTrip time.Duration
	flows     int
}

func (p tcpPath) String() string { return fmt.Sprintf("%v,%v,%d", p.rate, p.roundTrip, p.flows) }

func (p tcpPath) simulate(t *testing.T) *result.Outcome {
	return simulate(t, load(t, fmt.Sprintf(`
duration: 35s
warmup: 10s
classes: [{name: all, dscp: [default], loss: 1}]
hosts: [a, b]
routers: [r]
links: [{from: a, to: r}, {from: r, to: b, rate: %v, delay: %v}]
flows: [{from: a, to: b, class: all, source: tcp, congestion: cubic, count: %d}]`, p.rate, p.roundTrip/2, p.flows)))
}

func TestDefaultQueueSuitsTCP(t *testing.T) {
	const ms = time.Millisecond
	paths := []tcpPath{{500 * aqm.Kbit, 10 * ms, 16}, {500 * aqm.Kbit, 100 * ms, 2}, {2500 * aqm.Kbit, 100 * ms, 16}, {20 * aqm.Mbit, 100 * ms, 2}}
	if *wholeTable {
		paths = nil
		for _, rate := range []aqm.Rate{250 * aqm.Kbit, 500 * aqm.Kbit, 2500 * aqm.Kbit, 10 * aqm.Mbit, 50 * aqm.Mbit, 200 * aqm.Mbit} {
			for _, roundTrip := range []time.Duration{10 * ms, 40 * ms, 100 * ms} {
				for _, flows := range []int{1, 2, 4, 16} {
					paths = append(paths, tcpPath{rate, roundTrip, flows})
				}
			}
		}
	}

	for _, path := range paths {
		t.Run(path.String(), func(t *testing.T) {
			t.Parallel()
			o := path.simulate(t)
			link := o.Links[0]
			used, wait := o.Utilisation(link), link.Waits.Quantile(0.5)
			t.Logf("%v: used %.1f%%, lost %.3f%%, waited %v at the median and %v at p95", path, 100*used, 100*o.Flows[0].Loss(), wait.Round(ms/10), link.Waits.Quantile(0.95).Round(ms/10))

			fourPackets := time.Duration(4 * 1514 / path.rate.Bytes(time.Nanosecond))
			if path.flows > 1 && used < 0.93 || wait > max(20*ms, fourPackets) {
				t.Errorf("used %.1f%% of the link with a median wait of %v", 100*used, wait)
			}
		})
	}
}

// withDefaultQueues gives each shaped link the queue of a file that states only a rate.
func withDefaultQueues(s *scenario.Scenario) *scenario.Scenario {
	for i := range s.Links {
		link := &s.Links[i]
		link.Queue = aqm.Config{}
		link.Port = settings.WithFileDefaults(link.Port)
	}
	return s
}

func TestDefaultQueueHoldsTheRatio(t *testing.T) {
	holdsRatio(t, simulate(t, withDefaultQueues(load(t, setUpD, "duration=12s"))), 0)
	if !*wholeTable {
		return
	}

	for _, target := range []time.Duration{0, 5 * time.Millisecond} {
		s := withDefaultQueues(load(t, "cross-9-hops"))
		for i := range s.Links {
			s.Links[i].Queue.PI2.Target = target
		}
		o := simulate(t, s)
		gold := o.Flows[0]
		t.Logf("nine hops with a target of %v: 1 : %.3f : %.3f, gold lost %.1f%%, and took %.0f ms", s.Queue(s.Links[0]).WithDefaults().PI2.Target,
			o.Flows[1].Loss()/gold.Loss(), o.Flows[2].Loss()/gold.Loss(), 100*gold.Loss(), 1000*gold.MeanDelay())
		holdsRatio(t, o, 0)
	}
}
