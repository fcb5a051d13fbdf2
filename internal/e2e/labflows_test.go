//go:build linux

package e2e

import (
	"encoding/json"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prorata-router/prorata/internal/config/yamlfile"
	"github.com/prorata-router/prorata/internal/lab"
	"github.com/prorata-router/prorata/internal/report"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
)

const voiceAndData = `
classes: [{name: voice, dscp: [EF], loss: 1}, {name: data, dscp: [default], loss: 1}]
`

// measure runs a scenario in a lab.
func measure(t *testing.T, text string) *result.Outcome {
	t.Helper()
	file, err := yamlfile.Parse("scenario", []byte(voiceAndData+text))
	check(t, err)
	s, err := scenario.Decode(file, "")
	check(t, err)
	return runInLab(t, s)
}

// runInLab logs the lab's warnings, which may explain a failure.
func runInLab(t *testing.T, s *scenario.Scenario) *result.Outcome {
	t.Helper()
	needs(t)
	outcome, err := lab.Run(t.Context(), program, result.Job{Scenario: s, Seed: 1})
	check(t, err)
	for _, warning := range outcome.Live.Warnings {
		t.Log(warning)
	}
	return outcome
}

// takesAtLeast checks the quickest of some packets, which a busy machine hardly slows.
func takesAtLeast(t *testing.T, f *result.FlowOutcome, want time.Duration) {
	t.Helper()
	if got := f.Delays.Quantile(0); got < want*99/100 || got > want+4*time.Millisecond {
		t.Errorf("the quickest packet of %s took %v, want %v", f.Name, got, want)
	}
}

func TestLabsTCPFillsALinkAndItsCountsAgree(t *testing.T) {
	timed(t, 15)
	granted := watchCores()
	o := measure(t, `
duration: 2500ms
warmup: 0s
hosts: [a, b]
routers: [r]
links: [{from: a, to: r}, {from: r, to: b, rate: 4Mbit, delay: 5ms, queue: {discipline: fifo, limit: 20}}]
flows: [{name: tcp, from: a, to: b, class: voice, source: tcp, congestion: reno, count: 2, start: 600ms, stop: 2s}]
`)
	tcp, there, back := o.Flows[0], o.Links[0], o.Links[1]
	nearRate(t, "throughput", o.Throughput(tcp), 4e6, 0.2, granted())
	near(t, "share of data in the frames", float64(tcp.Payload)/float64(tcp.Bytes), 1448./1514, 0.1)
	takesAtLeast(t, tcp, 5*time.Millisecond+1514*2*time.Microsecond)

	// The queue may also drop a few of the resets that end the connections.
	if lost := tcp.Sent - tcp.Delivered; lost == 0 || there.Dropped > lost+5 || there.Dropped < lost {
		t.Errorf("the hosts miss %d packets, and the queue dropped %d", lost, there.Dropped)
	}
	near(t, "wait in the queue, by the router", there.MeanWait(), tcp.MeanWait(), 0.4)
	near(t, "median wait, by the router", there.Waits.Quantile(0.5).Seconds()+0.008, tcp.Delays.Quantile(0.5).Seconds(), 0.4)
	if tcp.Delays.Count() != tcp.Delivered || there.Waits.Count() != there.Sent {
		t.Errorf("%d delays of %d packets, and %d waits of %d", tcp.Delays.Count(), tcp.Delivered, there.Waits.Count(), there.Sent)
	}

	// Linux sends a reset for a closed connection without a DSCP.
	if voice, data := back.Classes[0].Arrivals, back.Classes[1].Arrivals; voice < tcp.Delivered/4 || data > 30 {
		t.Errorf("%d packets came back in the flow's class, and %d in the other", voice, data)
	}
}

func TestLabsTCPHasItsCongestionControlAndECN(t *testing.T) {
	timed(t, 30)
	o := measure(t, `
duration: 3s
warmup: 1s
hosts: [a, b, c, d]
routers: [r]
links:
  - {from: a, to: r}
  - {from: r, to: b, rate: 10Mbit, delay: 20ms, loss: 5%}
  - {from: r, to: c, rate: 10Mbit, delay: 20ms, loss: 5%}
  - {from: c, to: r, delay: 20ms}
  - {from: b, to: r, delay: 20ms}
  - {from: r, to: d, rate: 4Mbit, queue: {discipline: codel, ecn: true}}
flows:
  - {name: reno,   from: a, to: b, class: data, source: tcp, congestion: reno, count: 2}
  - {name: bbr,    from: a, to: c, class: data, source: tcp, congestion: bbr, count: 2}
  - {name: marked, from: a, to: d, class: data, source: tcp, congestion: cubic, ecn: true}
  - {name: plain,  from: a, to: d, class: data, source: tcp, congestion: cubic}
`)
	// At this loss each of Reno's connections gets about 1.3 Mbit/s, and BBR fills the link.
	if reno, bbr := o.Throughput(o.Flow("reno")), o.Throughput(o.Flow("bbr")); reno == 0 || reno > 5e6 || bbr < 5e6 {
		t.Errorf("under random loss Reno got %.0f bit/s, and BBR %.0f", reno, bbr)
	}
	if marked, plain := o.Flow("marked"), o.Flow("plain"); marked.Marked == 0 || plain.Marked > 0 || o.Links[2].Classes[1].Marks == 0 {
		t.Errorf("%d packets with ECN were marked, and %d without", marked.Marked, plain.Marked)
	}
}

func TestLabsTCPKeepsItsRateAndSizeAndCompletes(t *testing.T) {
	timed(t, 20)
	granted := watchCores()
	o := measure(t, `
duration: 3s
warmup: 0s
hosts: [a]
routers: [r1, r2]
links: [{from: a, to: r1}, {from: r1, to: r2, rate: 8Mbit, delay: 10ms, carrier: {type: shim, ethertype: 0x88B5}}]
flows:
  - {name: paced, from: r2, to: a,  class: data, source: tcp, congestion: cubic, count: 2, rate: 2Mbit, size: 400}
  - {name: file,  from: r1, to: r2, class: data, source: tcp, congestion: cubic, count: 3, bytes: 30KB, start: 200ms}
`)
	paced, file := o.Flow("paced"), o.Flow("file")
	nearRate(t, "throughput under a limit", o.Throughput(paced), 2e6, 0.2, granted())
	near(t, "size of a frame", float64(paced.Bytes)/float64(paced.Delivered), 400, 0.02)
	if largest := uint64(400); paced.Bytes > largest*paced.Delivered {
		t.Errorf("%d packets have %d bytes, so segments that the last router joined were counted as one", paced.Delivered, paced.Bytes)
	}

	// The last byte needs a handshake, the link's time for all the bytes, and its delay.
	const least = 20*time.Millisecond + 90_000*time.Microsecond + 10*time.Millisecond
	if len(file.Completions) != 3 || slices.Max(file.Completions) < least || file.Payload != 90_000 {
		t.Errorf("%d bytes arrived, and the connections completed after %v; want 90000, and three of which one takes over %v", file.Payload, file.Completions, least)
	}
}

func TestLabsLinksHaveCostsAndASettingForEachDirection(t *testing.T) {
	timed(t, 20)
	o := measure(t, `
duration: 2s
warmup: 0s
hosts: [a, b, c]
routers: [r]
links:
  - {from: a, to: b, cost: 3}
  - {from: a, to: r, rate: 1Mbit, delay: 5ms}
  - {from: r, to: a, delay: 20ms}
  - {from: r, to: b}
  - {from: c, to: r, rate: 10Mbit, loss: 25%, delay: 10ms, jitter: 8ms}
flows:
  - {name: ping,  from: a, to: b, class: voice, source: ping, size: 1001, interval: 50ms}
  - {name: lossy, from: c, to: b, class: data, rate: 800Kbit, size: 100}
`)
	ping, lossy, link := o.Flow("ping"), o.Flow("lossy"), o.Links[1]
	takesAtLeast(t, ping, 25*time.Millisecond+1001*8*time.Microsecond)
	if ping.Sent < 30 || ping.Delivered != ping.Sent || ping.Bytes != 1001*ping.Sent {
		t.Errorf("pings: %+v", ping.Tally)
	}

	fiveSigma := 5 * math.Sqrt(0.75/0.25/float64(lossy.Sent))
	near(t, "random loss", lossy.Loss(), 0.25, fiveSigma)
	near(t, "random loss, by the router", float64(link.Lost)/float64(link.Sent), 0.25, fiveSigma)
	if least, most := lossy.Delays.Quantile(0), lossy.Delays.Quantile(1); least < 2*time.Millisecond || most-least < 6*time.Millisecond {
		t.Errorf("with jitter, packets took %v to %v", least, most)
	}
}

// Each event has a second to itself, and the middle of that second is judged. The queue has room
// for the burst with which the generator catches up after a stall.
func TestLabPlaysEventsAndPathsFollow(t *testing.T) {
	timed(t, 20)
	o := measure(t, `
duration: 5s
warmup: 0s
window: 250ms
hosts: [a, b]
routers: [r1, r2, r3]
links:
  - {from: a, to: r1}
  - {from: r1, to: r2, rate: 2Mbit, queue: {discipline: fifo, limit: 20}}
  - {from: r1, to: r3, rate: 2Mbit, delay: 100ms}
  - {from: r3, to: r2}
  - {from: r2, to: b}
  - {from: r1, to: b}
events:
  - {at: 0s, from: r1, to: b, down: true}
  - {at: 1s, from: r1, to: r2, rate: 500Kbit}
  - {at: 2s, from: r2, to: r1, down: true}
  - {at: 3s, from: b, to: r2, down: true}
  - {at: 4s, from: b, to: r2, down: false}
  - {at: 4s, from: r1, to: r2, down: false, rate: 2Mbit, delay: 40ms}
flows:
  - {name: udp,  from: a, to: b, class: data, rate: 1Mbit}
  - {name: late, from: a, to: b, class: data, source: tcp, congestion: cubic, bytes: 1KB, start: 3500ms}
  - {name: cut,  from: a, to: b, class: data, source: tcp, congestion: cubic, rate: 20Kbit, start: 2500ms}
`)
	udp := o.Flow("udp")
	for second, want := range []struct{ leastLoss, mostLoss, leastDelay, mostDelay float64 }{
		{0, 0.15, 0.002, 0.035}, {0.3, 0.7, 0.14, 0.21}, {0, 0.05, 0.1, 0.15}, {1, 1, 0, 0}, {0, 0.3, 0.042, 0.095},
	} {
		got := udp.Windows[4*second+2]
		if loss, delay := got.Loss(), got.MeanDelay(); loss < want.leastLoss || loss > want.mostLoss || delay < want.leastDelay || delay > want.mostDelay {
			t.Errorf("in second %d the loss is %.2f and the delay %.3f s, want %v", second, loss, delay, want)
		}
	}
	windows := o.Links[0].Windows
	near(t, "bytes in a window at the lower rate", float64(windows[6].SentBytes), 500e3/8/4, 0.6)
	if windows[6].Dropped == 0 || windows[14].Sent > windows[18].Sent/2 || windows[18].Sent == 0 {
		t.Errorf("the link's windows are %+v", windows)
	}
	if late := o.Flow("late").Completions; len(late) > 0 && late[0] < 500*time.Millisecond || o.Flow("cut").Delivered == 0 {
		t.Errorf("a connection completed after %v without a path, or the other never began", late)
	}
}

func TestCompareShowsSimulatorAndLab(t *testing.T) {
	timed(t, 5)
	stdout, _ := newShell(t).start(voiceAndData+`
duration: 1s
warmup: 0s
hosts: [a, b]
routers: [r]
links: [{from: a, to: r}, {from: r, to: b, rate: 100Kbit}]
flows: [{from: a, to: b, class: data, rate: 50Kbit, size: 1500}]
`, program, "compare", "-", "--json").mustEnd(0)

	var got report.Summary
	check(t, json.Unmarshal([]byte(stdout), &got))
	near(t, "simulated time to send a frame", got.Simulated.Flows[0].MeanDelay, 0.12, 0.001)
	near(t, "live time to send a frame", got.Flows[0].MeanDelay, 0.12, 0.4)
}

const triangle = voiceAndData + `
hosts: [a, b]
routers: [r1, r2, r3]
links:
  - {from: a, to: r1}
  - {from: r1, to: r2, rate: 8Mbit, carrier: &shim {type: shim, ethertype: 0x88B5}}
  - {from: r1, to: r3, rate: 8Mbit, carrier: *shim}
  - {from: r3, to: r2, rate: 8Mbit, carrier: *shim}
  - {from: r2, to: b, rate: 6Mbit}
flows: [{from: a, to: b, class: data, rate: 100Kbit}]
`

// awaitPing waits until a's pings of an address come back with the given TTL.
func (s *shell) awaitPing(address, ttl string) {
	s.t.Helper()
	eventually(s.t, "replies from "+address+" have "+ttl, func() bool {
		return strings.Contains(s.lab(0, "exec", "a", "--", "sh", "-c", `ping -c 1 -W 0.3 "$0" || true`, address), ttl)
	})
}

func TestLabRoutesRoundALinkThatAUserTakesDown(t *testing.T) {
	sideBySide(t)
	needs(t, "ip", "ping")
	s := newShell(t).asNobody()
	_, status := s.up("lab", triangle)
	b, r1 := status.Nodes[1].Interfaces[0], status.Nodes[2].Interfaces[1]
	routes := func() string { return s.lab(0, "exec", "r1", "--", "sh", "-c", "ip route; ip -6 route | sort") }
	before := routes()

	for _, step := range []struct{ command, ttl string }{
		{"ip link set eth1 down", "ttl=60"},
		{"ip link set eth1 up", "ttl=61"},
		{"ip link set eth1 down; ip link set eth1 up", "ttl=61"},
	} {
		s.lab(0, "exec", "r1", "--", "sh", "-ec", step.command)
		s.awaitPing(b.IPv4.String(), step.ttl)
		s.awaitPing(b.IPv6.String(), step.ttl)
	}
	s.awaitPing(r1.IPv6.String(), "ttl=64")
	eventually(t, "r1 has its routes again", func() bool { return routes() == before })
}

func TestLoadPlaysTheEventsInEachRound(t *testing.T) {
	timed(t, 15)
	needs(t, "ping")
	s := newShell(t)
	s.up("lab", triangle+`
duration: 1s
events: [{at: 500ms, from: r1, to: r2, down: true}]
`, "--load")
	for _, ttl := range []string{"ttl=60", "ttl=61", "ttl=60"} {
		s.awaitPing("b", ttl)
	}
}
