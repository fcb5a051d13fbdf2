package sim

import (
	"fmt"
	"math"
	"reflect"
	"runtime"
	"testing"
	"time"

	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/sim/tcp"
)

// oneLink has a bottleneck one way, and a round trip of 40 ms. The queue holds that much.
const oneLink = olympic + `
duration: 60s
warmup: 15s
hosts: [a, b]
links:
  - {from: a, to: b, rate: 10Mbit, delay: 20ms, queue: {discipline: fifo, limit: 33}}
  - {from: b, to: a, delay: 20ms}
flows: [{from: a, to: b, class: gold, source: tcp, congestion: reno}]`

// A response is a control's mean window, in segments, at a share of packets lost.
type response struct {
	control      string
	rtt          time.Duration
	loss, window float64
}

// Reno's mean window is 1.22/√p, and CUBIC's are those of tables 1 and 2 of RFC 9438.
var responses = []response{
	{"reno", 100 * time.Millisecond, 1e-2, 12.2},
	{"reno", 100 * time.Millisecond, 1e-3, 38.6},
	{"cubic", 10 * time.Millisecond, 1e-3, 38},
	{"reno", 10 * time.Millisecond, 1e-4, 122},
	{"cubic", 10 * time.Millisecond, 1e-2, 12},
	{"cubic", 10 * time.Millisecond, 1e-4, 120},
	{"cubic", 10 * time.Millisecond, 1e-5, 379},
	{"cubic", 100 * time.Millisecond, 1e-2, 12},
	{"cubic", 100 * time.Millisecond, 1e-3, 38},
	{"cubic", 100 * time.Millisecond, 1e-4, 187},
	{"cubic", 100 * time.Millisecond, 1e-5, 1054},
}

// simulated returns the segments that the model sends in a round trip, over so many losses.
func (r response) simulated(t testing.TB, losses float64) float64 {
	t.Helper()
	counted := losses / r.loss / r.window * r.rtt.Seconds()
	s := load(t, oneLink, "flows.0.congestion="+r.control, fmt.Sprint("links.0.loss=", r.loss), fmt.Sprint("links.*.delay=", r.rtt/2),
		"links.0.rate=100Gbit", "links.0.queue.limit=100000", fmt.Sprintf("duration=%fs", 1.1*counted), fmt.Sprintf("warmup=%fs", 0.1*counted))
	return float64(simulate(t, s).Flows[0].Sent) * r.rtt.Seconds() / counted
}

func TestMeanWindowsUnderRandomLoss(t *testing.T) {
	for _, r := range responses[:3] { // the others take long
		near(t, fmt.Sprint(r), r.simulated(t, 300), r.window, 0.15)
	}
}

func BenchmarkMeanWindows(b *testing.B) {
	for _, r := range responses {
		b.Run(fmt.Sprint(r), func(b *testing.B) {
			for b.Loop() {
				b.ReportMetric(r.simulated(b, 1000), "segments")
			}
		})
	}
}

func TestEveryControlFillsALink(t *testing.T) {
	for _, control := range tcp.Controls {
		o := simulate(t, load(t, oneLink, "flows.0.congestion="+control))
		flow := o.Flows[0]
		near(t, control+"'s use of the link", o.Utilisation(o.Links[0]), 1, 0.03)
		near(t, control+"'s data", o.PayloadRate(flow), o.Throughput(flow)*1448/1514, 0.005)
		if flow.Loss() > 0.002 {
			t.Errorf("%s lost %.2f%%", control, 100*flow.Loss())
		}
	}
}

func TestBBRIgnoresLightLossAndCollapsesUnderHeavy(t *testing.T) {
	use := func(loss string) float64 {
		o := simulate(t, load(t, oneLink, "flows.0.congestion=bbr", "links.0.loss="+loss))
		return o.Utilisation(o.Links[0])
	}
	if light, heavy := use("5%"), use("30%"); light < 0.9 || heavy > 0.15 {
		t.Errorf("BBR uses %.2f of the link at a loss of 5%%, and %.2f at 30%%", light, heavy)
	}
}

func TestMarksSlowASenderAsLossesDo(t *testing.T) {
	with := func(ecn string) *result.FlowOutcome {
		return simulate(t, load(t, oneLink, "discipline=pie", "links.0.queue.limit=500", "links.0.queue.ecn=true", "flows.0.count=3", "flows.0.ecn="+ecn)).Flows[0]
	}
	marked, dropped := with("true"), with("false")
	if marked.Loss() != 0 || dropped.Marked != 0 {
		t.Errorf("with ECN %v were lost, and without it %d were marked", marked.Loss(), dropped.Marked)
	}
	near(t, "marks against drops", float64(marked.Marked), float64(dropped.Sent-dropped.Delivered), 3/math.Sqrt(float64(marked.Marked)))
}

// Ten segments fit in the first window, and the next twenty in the second.
func TestCompletionTimeOfSlowStart(t *testing.T) {
	for segments, rounds := range map[int]float64{1: 1.5, 10: 1.5, 11: 2.5, 30: 2.5, 31: 3.5} {
		flow := simulate(t, load(t, oneLink, "warmup=0s", "links.0.rate=10Gbit", fmt.Sprint("flows.0.bytes=", 1448*segments), "flows.0.start=1s")).Flows[0]
		if len(flow.Completions) != 1 || flow.Payload != uint64(1448*segments) || flow.Sent != uint64(segments) {
			t.Fatalf("%d segments: %+v, complete after %v", segments, flow.Tally, flow.Completions)
		}
		near(t, fmt.Sprint("time for ", segments, " segments"), flow.Completions[0].Seconds(), rounds*0.04, 0.03)
	}
}

func TestEveryByteArrivesOnceWhateverIsLost(t *testing.T) {
	for _, control := range tcp.Controls {
		flow := simulate(t, load(t, oneLink, "duration=3000s", "warmup=0s", "flows.0.congestion="+control, "flows.0.count=20", "flows.0.bytes=100001",
			"links.*.loss=10%", "links.0.loss_burst=1.5", "links.*.jitter=10ms")).Flows[0]
		if len(flow.Completions) != 20 || flow.Payload != 20*100001 {
			t.Errorf("%s: %d connections completed, with %d bytes", control, len(flow.Completions), flow.Payload)
		}
	}
}

func TestAnApplicationsRateLimitsTCP(t *testing.T) {
	for _, control := range tcp.Controls {
		o := simulate(t, load(t, oneLink, "flows.0.congestion="+control, "flows.0.count=3", "flows.0.rate=3Mbit"))
		near(t, control, o.Throughput(o.Flows[0]), 3e6, 0.002)
	}
}

// One acknowledgement of 66 bytes answers two frames of 1514, so the way back limits the way there
// only if it is over 46 times as slow.
func TestAcknowledgementsTakeTheWayBack(t *testing.T) {
	o := simulate(t, load(t, oneLink, "links.1.rate=1Mbit"))
	near(t, "use of the way back", o.Utilisation(o.Links[1]), 10.0*66/(2*1514), 0.1)
}

func TestTCPComesBackAfterAnOutage(t *testing.T) {
	const outage = "\nwindow: 1s\nevents: [{at: 20s, from: a, to: b, down: true}, {at: 25s, from: b, to: a, down: false}]"
	for _, control := range tcp.Controls {
		windows := simulate(t, load(t, oneLink+outage, "warmup=0s", "flows.0.congestion="+control)).Flows[0].Windows
		// The timer has doubled five times by then, from about 0.3 s.
		if windows[22].Delivered != 0 || windows[22].Sent > 1 || windows[45].Delivered < 700 {
			t.Errorf("%s: %+v during the outage, and %+v after it", control, windows[22], windows[45])
		}
	}
}

func TestTCPHoldsTheRatioOverNineHops(t *testing.T) {
	holdsRatio(t, simulate(t, load(t, "tcp-9-hops", "duration=80s")), 0.01)
}

func TestTCPThatCannotBeSimulatedIsRefused(t *testing.T) {
	for want, source := range map[string]string{
		"flows[0].congestion": `links: [{from: a, to: b, rate: 1M}]` + "\nflows: [{from: a, to: b, class: gold, source: tcp, congestion: vegas}]",
		"flows[0].source":     `links: [{from: a, to: b, delay: 1ms}]` + "\nflows: [{from: a, to: b, class: gold, source: iperf3-tcp}]",
	} {
		if err := Check(load(t, olympic+"hosts: [a, b]\n"+source)); err == nil || err.Error()[:len(want)] != want {
			t.Errorf("got %v, want an error in %s", err, want)
		}
	}
}

func TestASeedGivesOneOutcomeOnAnyNumberOfCores(t *testing.T) {
	s := load(t, "home-uplink", "duration=35s")
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	one := simulate(t, s)
	if runtime.GOMAXPROCS(2); !reflect.DeepEqual(one, simulate(t, s)) {
		t.Error("the outcomes differ")
	}
}

// BenchmarkDumbbell reports the time for each packet of CUBIC, with 5 Mbit/s for each flow.
func BenchmarkDumbbell(b *testing.B) {
	for _, flows := range []int{10, 100, 1000} {
		b.Run(fmt.Sprint(flows, " flows"), func(b *testing.B) {
			s := load(b, oneLink, "duration=20s", "warmup=0s", "flows.0.congestion=cubic", fmt.Sprint("flows.0.count=", flows),
				fmt.Sprint("links.0.rate=", 5*flows, "Mbit"), fmt.Sprint("links.0.queue.limit=", 17*flows))
			var packets uint64
			for b.Loop() {
				packets += simulate(b, s).Flows[0].Sent
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(packets), "ns/packet")
		})
	}
}
