package sim

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/prorata-router/prorata/configs"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/stats"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// load decodes a scenario's text or an example's name, with changes of the form
// setting=value.
func load(t rapid.TB, source string, changes ...string) *scenario.Scenario {
	t.Helper()
	text, err := configs.Scenarios.ReadFile("scenarios/" + source + ".yaml")
	if err != nil {
		text = []byte(source)
	}
	file, err := yamlfile.Parse("scenario", text)
	if err != nil {
		t.Fatal(err)
	}
	discipline := ""
	for _, change := range changes {
		if setting, value, _ := strings.Cut(change, "="); setting == "discipline" {
			discipline = value
		} else {
			file = file.With(setting, value)
		}
	}
	s, err := scenario.Decode(file, discipline)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func simulate(t rapid.TB, s *scenario.Scenario) *result.Outcome {
	t.Helper()
	var progress Progress
	outcomes, err := Run(context.Background(), &progress, result.Job{Scenario: s, Seed: 1})
	if err != nil || progress.Share() != 1 {
		t.Fatal(err, progress.Share())
	}
	return outcomes[0]
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got/want-1) <= tolerance) {
		t.Errorf("%s = %.4g, want %.4g within %g%%", what, got, want, 100*tolerance)
	}
}

const olympic = `
classes: [{name: gold, dscp: [AF11], loss: 1}, {name: silver, dscp: [AF12], loss: 2}, {name: bronze, dscp: [AF13], loss: 4}]
`

// Queueing theory gives the mean wait of M/D/1 and M/M/1.
func TestWaitAgreesWithTheory(t *testing.T) {
	const text = olympic + `
duration: 200s
hosts: [a, b]
links: [{from: a, to: b, rate: 8Mbit, delay: 3ms, queue: {discipline: fifo, limit: 1000}}]
flows: [{from: b, to: a, class: gold, source: poisson, count: 3, rate: 4.8Mbit, size: 1000}]`
	for sizes, want := range map[string]float64{"fixed": 0.75e-3, "exponential": 1.5e-3} {
		flow := simulate(t, load(t, text, "flows.0.sizes="+sizes)).Flows[0]
		near(t, sizes+" wait", flow.MeanWait(), want, 0.04)
		near(t, sizes+" delay", flow.MeanDelay(), flow.MeanWait()+3e-3+float64(flow.Bytes)/float64(flow.Delivered)/1e6, 1e-6)
	}
}

func TestFlowsStartStopAndKeepTheirRate(t *testing.T) {
	const text = olympic + `
duration: 10s
window: 1s
hosts: [a, b]
links: [{from: a, to: b}]
flows: [{from: a, to: b, class: gold, count: 10, rate: 10Mbit, start: 2s, stop: 7s}]`
	for source, tolerance := range map[string]float64{"constant": 0.001, "poisson": 0.03, "onoff": 0.02, "pareto": 0.001} {
		o := simulate(t, load(t, text, "flows.0.source="+source))
		near(t, source, o.Throughput(o.Flows[0]), 10e6, tolerance)
		for i, window := range o.Flows[0].Windows {
			if (window.Sent > 0) != (i >= 2 && i < 7) {
				t.Errorf("%s: %d packets in second %d", source, window.Sent, i)
			}
		}
	}
}

// anyScenario is a ring of routers with a host on each.
func anyScenario(t *rapid.T) *scenario.Scenario {
	pick := func(label string, choices ...string) string { return rapid.SampledFrom(choices).Draw(t, label) }
	text := olympic + "duration: 0.3s\nhosts: [h0, h1, h2, h3]\nrouters: [r0, r1, r2, r3]\nlinks:\n"
	for i := range 4 {
		text += fmt.Sprintf("  - {from: h%d, to: r%d, delay: %s}\n", i, i, pick("delay", "0s", "1ms"))
		text += fmt.Sprintf("  - {from: r%d, to: r%d, delay: %s %s %s}\n", i, (i+1)%4, pick("delay", "0s", "2ms"),
			pick("rate", "", ", rate: 2M, queue: {limit: 10, ecn: true}", ", rate: 5M, queue: {limit: 30}"),
			pick("carrier", "", ", carrier: {type: dscp}", ", carrier: {type: shim, ethertype: 0x88B5}"))
	}
	text += "flows:\n"
	for range rapid.IntRange(1, 5).Draw(t, "flows") {
		from := rapid.IntRange(0, 3).Draw(t, "from")
		text += fmt.Sprintf("  - {from: h%d, to: h%d, class: [gold, bronze], rate: 4M, count: 2, ecn: %s, message: %s, source: %s}\n",
			from, (from+rapid.IntRange(1, 3).Draw(t, "distance"))%4, pick("ecn", "true", "false"), pick("message", "1", "5"),
			pick("source", "constant", "poisson", "onoff", "pareto"))
	}
	return load(t, text, "discipline="+pick("discipline", "fifo", "pie", "epld", "epld-path", "debt", "eds", "pepd", "surf"))
}

func TestEveryPacketEmittedIsDeliveredOrDroppedInOrderOfTime(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := anyScenario(t)
		o := simulate(t, s)

		emitted := uint64(len(newEmitter(o.Job, isOpenLoop).fill(make([]emission, 0, 100_000))))
		var all result.Tally
		var dropped uint64
		for _, flow := range o.Flows {
			all.Add(flow.Tally)
			for _, n := range flow.DropsAt {
				dropped += n
			}
			var distance float64 // in nanoseconds, with the time to send a packet
			for _, hop := range s.Paths().Between(flow.Flow.From, flow.Flow.To) {
				link := s.Links[hop.Link]
				size := map[carrier.Type]float64{carrier.None: 500, carrier.DSCP: 500, carrier.Shim: 512}[link.Carrier.Type]
				if distance += float64(link.Delay); link.Rate != 0 {
					distance += size / link.Rate.Bytes(time.Nanosecond)
				}
			}
			if math.Abs(flow.Delay-flow.Wait-float64(flow.Delivered)*distance) > 4*float64(flow.Delivered) || flow.GoodPackets > flow.Delivered {
				t.Fatalf("%s: %+v on a path of %v", flow.Name, flow.Tally, distance)
			}
		}
		if all.Sent != emitted || all.Delivered+dropped != emitted {
			t.Fatalf("%d emitted, %d sent, %d delivered and %d dropped", emitted, all.Sent, all.Delivered, dropped)
		}
	})
}

// Queues are served lazily, so a link could see its arrivals out of order. It
// would then wait for the future, or run over its rate.
func TestMergingPathsShareALinkExactly(t *testing.T) {
	o := simulate(t, load(t, olympic+`
duration: 5s
warmup: 1s
hosts: [a, b, c]
routers: [r, s, m]
links:
  - {from: a, to: r}
  - {from: b, to: s}
  - {from: r, to: m, rate: 4Mbit, delay: 50ms, queue: {discipline: fifo}}
  - {from: s, to: m, rate: 4Mbit, queue: {discipline: fifo}}
  - {from: m, to: c, rate: 8.1Mbit, queue: {discipline: fifo, limit: 2}}
flows: [{from: a, to: c, class: gold, source: poisson, rate: 6Mbit}, {from: b, to: c, class: gold, source: poisson, rate: 6Mbit}]`))
	merged := o.Links[2]
	near(t, "utilisation", o.Utilisation(merged), 8/8.1, 0.001)
	if n := merged.Drops(stats.Overflow); n != 0 {
		t.Errorf("two even streams overflowed %d times", n)
	}
}

func TestMemoryDoesNotGrowWithTheDuration(t *testing.T) {
	allocated := func(duration string) float64 {
		s := load(t, "cross-3-hops", "duration="+duration, "flows.cross*.message=3")
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		simulate(t, s)
		runtime.ReadMemStats(&after)
		return float64(after.TotalAlloc - before.TotalAlloc)
	}
	near(t, "bytes allocated in ten times as long", allocated("30s"), allocated("3s"), 0.25)
}

// BenchmarkNineHops reports how many times faster than real time set-up G runs.
func BenchmarkNineHops(b *testing.B) {
	s := load(b, "cross-9-hops", "duration=50s")
	b.ReportAllocs()
	for b.Loop() {
		simulate(b, s)
	}
	b.ReportMetric(float64(b.N)*s.Duration.Seconds()/b.Elapsed().Seconds(), "x-real-time")
}
