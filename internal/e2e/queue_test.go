//go:build linux

package e2e

import (
	"fmt"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
)

// With -v and -every-set-up, this prints the figures of the manual's table.
func TestDefaultQueueSuitsLinuxTCP(t *testing.T) {
	t.Parallel()
	type path struct {
		rate  aqm.Rate
		rtt   time.Duration
		flows int
	}
	paths, times := []path{{500 * aqm.Kbit, 20 * ms, 4}}, "warmup: 3s\nduration: 8s"
	if *everySetUp {
		paths, times = []path{
			{500 * aqm.Kbit, 10 * ms, 16},
			{500 * aqm.Kbit, 100 * ms, 2},
			{2500 * aqm.Kbit, 100 * ms, 2},
			{2500 * aqm.Kbit, 100 * ms, 16},
			{10 * aqm.Mbit, 10 * ms, 16},
			{10 * aqm.Mbit, 100 * ms, 2},
			{50 * aqm.Mbit, 100 * ms, 1},
			{50 * aqm.Mbit, 100 * ms, 2},
			{200 * aqm.Mbit, 10 * ms, 16},
			{200 * aqm.Mbit, 100 * ms, 1},
			{200 * aqm.Mbit, 100 * ms, 2},
			{200 * aqm.Mbit, 100 * ms, 4},
		}, "warmup: 10s\nduration: 35s"
	}

	for _, p := range paths {
		t.Run(fmt.Sprintf("%v,%v,%d", p.rate, p.rtt, p.flows), func(t *testing.T) {
			timed(t, 5+int(p.rate/(4*aqm.Mbit)))
			o := measure(t, times+fmt.Sprintf(`
hosts: [a, b]
routers: [r, s]
links: [{from: a, to: r}, {from: r, to: s, rate: %v, delay: %v}, {from: s, to: b}]
flows: [{from: a, to: b, class: data, source: tcp, congestion: cubic, count: %d}]`, p.rate, p.rtt/2, p.flows))

			link := o.Links[0]
			used, wait := o.Utilisation(link), link.Waits.Quantile(0.5)
			t.Logf("used %.1f%%, lost %.3f%%, waited %v at the median", 100*used, 100*link.Loss(), wait.Round(ms/10))
			fourPackets := time.Duration(4 * 1514 / p.rate.Bytes(time.Nanosecond))
			if p.flows > 1 && used < 0.93 || wait > max(20*ms, fourPackets) {
				t.Errorf("used %.1f%% of the link with a median wait of %v", 100*used, wait)
			}
		})
	}
}
