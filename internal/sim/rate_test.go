package sim

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestARateOfZeroPausesALink(t *testing.T) {
	for _, zero := range []string{"0", "0Mbit"} {
		o := simulate(t, load(t, uplink+`events:
  - {at: 2s, from: r, to: b, rate: `+zero+`}
  - {at: 3s, from: r, to: b, delay: 10ms}
  - {at: 4s, from: r, to: b, rate: 3Mbit}
  - {at: 9s, from: r, to: b, rate: `+zero+`}`, "discipline=fifo", "links.1.queue.limit=60"))

		// 50 packets come each second. Of the first pause's 100, the limit holds 60.
		for second, want := range []uint64{50, 50, 0, 0, 110, 50, 50, 50, 50, 0} {
			if got := o.Links[0].Windows[second].Sent; got != want {
				t.Errorf("rate %s: %d packets left in second %d, want %d", zero, got, second, want)
			}
		}
		if flow := o.Flows[0]; flow.Sent != 500 || flow.Delivered != 410 {
			t.Errorf("rate %s: %d of %d packets arrived, want 410 of 500", zero, flow.Delivered, flow.Sent)
		}
		near(t, "use", o.Utilisation(o.Links[0]), 410*1500*8/(2*1e6+5*3e6), 1e-6)
	}
}

func TestTCPResumesAfterAPause(t *testing.T) {
	o := simulate(t, load(t, tcpOverALine+`events:
  - {at: 1s, from: r, to: b, rate: 0}
  - {at: 2s, from: r, to: b, rate: 10Mbit}
  - {at: 9s, from: r, to: b, rate: 0}`, "window=1s"))
	near(t, "bits sent in the last second before the second pause", 8*float64(o.Links[0].Windows[3].SentBytes), 10e6, 0.05)
}

const tcpOverALine = olympic + `
duration: 10s
warmup: 5s
hosts: [a, b]
routers: [r]
links:
  - {from: a, to: r, delay: 10ms}
  - {from: r, to: b, rate: 10Mbit, queue: {discipline: codel}}
flows: [{from: a, to: b, class: gold, source: tcp, count: 4}]
`

func TestRateEventsKeepWhatCoDelHasLearnt(t *testing.T) {
	var events strings.Builder
	for i := 1; i < 100; i++ {
		fmt.Fprintf(&events, "  - {at: %dms, from: r, to: b, rate: %dKbit}\n", 100*i, 10_000+10*(i%2))
	}
	steady, stepped := simulate(t, load(t, tcpOverALine)), simulate(t, load(t, tcpOverALine+"events:\n"+events.String()))
	near(t, "the mean wait", stepped.Links[0].MeanWait(), steady.Links[0].MeanWait(), 0.2)
}

func TestAnEventMayLeaveTooLittleForTheQueuesSettings(t *testing.T) {
	o := simulate(t, load(t, uplink+"events: [{at: 5s, from: r, to: b, rate: 120Kbit}]", "links.1.queue.limit=20ms"))
	if sent := o.Links[0].Windows[8].Sent; sent < 8 || sent > 10 {
		t.Errorf("%d packets left in a second with room for 10", sent)
	}
}

func TestCompletionTimeStartsWhenTheConnectionOpens(t *testing.T) {
	// One segment takes one and a half round trips of 20 ms, and the hosts add up to twice hostDelay.
	o := simulate(t, load(t, tcpOverALine, "warmup=0s", "links.1.rate=100Gbit", "flows.0.count=50", "flows.0.bytes=100"))
	const least = 30 * time.Millisecond
	if len(o.Flows[0].Completions) != 50 {
		t.Fatalf("%d of 50 connections completed", len(o.Flows[0].Completions))
	}
	for _, took := range o.Flows[0].Completions {
		if took < least || took > least+2*hostDelay+time.Microsecond {
			t.Errorf("a transfer took %v, want %v and the hosts' time", took, least)
		}
	}
}
