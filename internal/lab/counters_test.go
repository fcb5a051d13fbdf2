//go:build linux

package lab

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/prorata-router/prorata/internal/config/yamlfile"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
)

func decode(t *testing.T, text string) *scenario.Scenario {
	t.Helper()
	file, err := yamlfile.Parse("test", []byte(`
classes: [{name: all, dscp: [default], loss: 1}]
hosts: [a, b]
routers: [r]
warmup: 0s
`+text))
	if err != nil {
		t.Fatal(err)
	}
	s, err := scenario.Decode(file, "")
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestLinksWindowsLieBetweenTheReadings(t *testing.T) {
	s := decode(t, `
duration: 4s
window: 1s
links: [{from: a, to: r}, {from: r, to: b, rate: 1Mbit}]
flows: [{from: a, to: b, class: all, rate: 1Mbit}]`)

	// A tenth of the packets is lost on the link, and all wait from 10 to 20 ms.
	var h history
	for i, served := range []int{0, 100, 500} {
		values, err := parseCounters(fmt.Appendf(nil, `# TYPE prorata_queue_sojourn_seconds histogram
prorata_queue_sojourn_seconds_bucket{class="all",port="eth1",le="0.01"} 0
prorata_queue_sojourn_seconds_bucket{class="all",port="eth1",le="0.02"} %d
prorata_queue_sojourn_seconds_bucket{class="all",port="eth1",le="+Inf"} %[1]d
prorata_queue_sojourn_seconds_count{class="all",port="eth1"} %[1]d
prorata_queue_sojourn_seconds_count{class="all",port="eth0"} 7%[1]d
prorata_dropped_packets_total{class="all",port="eth1",reason="link_loss"} %d
prorata_sent_packets_total{class="all",port="eth1"} %d
prorata_sent_bytes_total{class="all",port="eth1"} %d
`, served, served/10, served*9/10, served*90), i != 1)
		if err != nil {
			t.Fatal(err)
		}
		h = append(h, reading{at: time.Unix(2*int64(i), 0), values: values})
	}
	link := result.New(result.Job{Scenario: s}).Links[0]
	linkCounter{history: h, port: "eth1", start: h[0].at, scenario: s}.fill(link)

	quiet, busy := result.LinkTally{Sent: 50, SentBytes: 5000, Lost: 5}, result.LinkTally{Sent: 200, SentBytes: 20000, Lost: 20}
	if want := []result.LinkTally{quiet, quiet, busy, busy}; !slices.Equal(link.Windows, want) || link.Sent != 500 {
		t.Errorf("%d packets, in the windows %+v; want 500 in %+v", link.Sent, link.Windows, want)
	}
	if median := link.Waits.Quantile(0.5); link.Waits.Count() != 500 || (median-15*time.Millisecond).Abs() > time.Millisecond {
		t.Errorf("%d waits with a median of %v, want 500 and 15ms", link.Waits.Count(), median)
	}
}

func TestTransitFollowsTheEventsAndAPingsWayBack(t *testing.T) {
	s := decode(t, `
links: [{from: a, to: r}, {from: r, to: b, rate: 8Mbit, delay: 5ms}, {from: b, to: r, delay: 1ms}]
events: [{at: 1s, from: r, to: b, rate: 4Mbit}, {at: 2s, from: r, to: a, delay: 30ms}]
flows: [{from: a, to: b, class: all, rate: 1Mbit}, {from: a, to: b, class: all, source: ping}]`)

	for i, want := range [][]int{{6, 7, 7}, {7, 8, 38}} {
		c := flowCounter{transits: transitsOf(s, &s.Flows[i], s.Routes()[i])}
		for second, milliseconds := range want {
			if got := c.transitAt(time.Duration(second) * time.Second).of(1000); got.Round(time.Microsecond) != time.Duration(milliseconds)*time.Millisecond {
				t.Errorf("a packet of flow %d takes %v in second %d, want %d ms", i, got, second, milliseconds)
			}
		}
	}
}

func TestOnlyAHostWhoseLinkDoesSomethingHasAShaper(t *testing.T) {
	for text, want := range map[string]bool{
		"links: [{from: a, to: r}, {from: r, to: b, rate: 1Mbit}]":                                  false,
		"links: [{from: a, to: r}, {from: r, to: a, rate: 1Mbit}, {from: r, to: b}]":                false,
		"links: [{from: a, to: r, loss: 1%}, {from: r, to: b}]":                                     true,
		"links: [{from: a, to: r, jitter: 1ms}, {from: r, to: b}]":                                  true,
		"links: [{from: a, to: r}, {from: r, to: b}]\nevents: [{at: 1s, from: a, to: r, loss: 1%}]": true,
		"links: [{from: a, to: r}, {from: r, to: b}]\nevents: [{at: 1s, from: r, to: a, loss: 1%}]": false,
	} {
		s := decode(t, text+"\nflows: [{from: a, to: b, class: all, rate: 1Mbit}]")
		if got := needsShaper(s, s.HopsTaken()[0]); got != want {
			t.Errorf("%s: a shaper is needed: %t", text, got)
		}
	}
}

func TestTapCountsEachSegmentOfAJoinedArrival(t *testing.T) {
	s := decode(t, `
links: [{from: a, to: r}, {from: r, to: b}]
flows: [{from: a, to: b, class: all, source: tcp}]`)
	parts := result.New(result.Job{Scenario: s}).Flows
	tap := tap{flowCounter: &flowCounter{Flow: &s.Flows[0], scenario: s, parts: parts, transits: make([]transit, 1)}, inFlight: map[packetID]departure{}}

	const headers = 20 + 32
	for i, payload := range []int{1000, 1000, 300, 1000} {
		tap.inFlight[packetID{id: uint16(0xFFFF + i)}] = departure{length: headers + payload}
	}
	tap.countArrival(&namespaces.Received{Len: headers + 2300, Head: [48]byte{4: 0xFF, 5: 0xFF, 32: 8 << 4}})
	if got := parts[0].Tally; got.Delivered != 3 || got.Bytes != 2300+3*(14+headers) || len(tap.inFlight) != 1 {
		t.Errorf("counted %+v, with %d packets left in flight; want three delivered and one left", got, len(tap.inFlight))
	}
}
