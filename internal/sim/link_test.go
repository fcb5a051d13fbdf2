package sim

import (
	"math"
	"testing"
	"time"
)

const uplink = olympic + `
duration: 10s
window: 1s
hosts: [a, b]
routers: [r]
links:
  - {from: a, to: r}
  - {from: r, to: b, rate: 1Mbit, delay: 10ms}
  - {from: b, to: r, rate: 4Mbit, delay: 30ms}
flows:
  - {from: a, to: b, class: gold, rate: 600Kbit, size: 1500}
`

func TestDelayIncludesTransmissionInEachDirection(t *testing.T) {
	for _, test := range []struct {
		changes []string
		want    time.Duration
	}{
		{nil, (12 + 10) * time.Millisecond},
		{[]string{"flows.0.from=r"}, (12 + 10) * time.Millisecond},
		{[]string{"flows.0.from=b", "flows.0.to=r"}, (3 + 30) * time.Millisecond},
		{[]string{"flows.0.source=ping"}, (12 + 10 + 3 + 30) * time.Millisecond},
	} {
		flow := simulate(t, load(t, uplink, test.changes...)).Flows[0]
		if got := flow.Delays.Quantile(0.99); (got-test.want).Abs() > 2 || flow.Delivered != 500 {
			t.Errorf("%v: %d packets took %v, want 500 in %v", test.changes, flow.Delivered, got, test.want)
		}
	}
}

func TestLinksLoseAndJitter(t *testing.T) {
	for _, link := range []string{"links.0", "links.1"} { // without a queue, and with one
		o := simulate(t, load(t, uplink, "duration=400s", link+".loss=10%", link+".delay=10ms", link+".jitter=2ms"))
		flow := o.Flows[0]
		near(t, link+"'s loss", flow.Loss(), 0.1, 4/math.Sqrt(0.1*float64(flow.Sent)))
		near(t, link+"'s spread", float64(flow.Delays.Quantile(0.9)-flow.Delays.Quantile(0.1)), 0.8*4e6, 0.1)
		if lost := o.Links[0].Lost; (lost > 0) != (link == "links.1") || o.Links[0].Dropped != 0 {
			t.Errorf("%s: the queue's link counted %+v", link, o.Links[0].LinkTally)
		}
	}
}

func TestEventsChangeOneDirection(t *testing.T) {
	o := simulate(t, load(t, uplink+`  - {from: b, to: a, class: gold, rate: 600Kbit, size: 1500}
events:
  - {at: 6s, from: r, to: b, loss: 100%}
  - {at: 2s, from: r, to: b, delay: 50ms}
  - {at: 4s, from: r, to: b, rate: 3Mbit}`))
	for second, want := range map[int]float64{1: 0.022, 3: 0.062, 5: 0.054} {
		near(t, "delay there", o.Flows[0].Windows[second].MeanDelay(), want, 1e-6)
	}
	near(t, "use", o.Utilisation(o.Links[0]), 6/(4+6*3.0), 0.003)
	if there, back := o.Flows[0].Windows[7], o.Flows[1]; there.Loss() != 1 || back.Loss() != 0 || math.Abs(back.MeanDelay()-0.033) > 1e-6 {
		t.Errorf("%+v there, and %+v back", there, back.Tally)
	}
}

func TestPathsFollowLinksDownAndUp(t *testing.T) {
	o := simulate(t, load(t, olympic+`
duration: 8s
window: 1s
hosts: [a, b]
routers: [r1, r2, r3]
links:
  - {from: a, to: r1}
  - {from: r1, to: r3, delay: 1ms, cost: 5}
  - {from: r1, to: r2, delay: 100ms}
  - {from: r2, to: r3}
  - {from: r3, to: b}
events:
  - {at: 2s, from: r2, to: r1, down: true}
  - {at: 4s, from: r1, to: r3, down: true}
  - {at: 6s, from: r1, to: r2, down: false}
flows: [{from: a, to: b, class: gold, rate: 400Kbit}]`))

	// Ten packets are on the long link when it goes down.
	for second, want := range [][2]float64{{100, 0.1}, {90, 0.1}, {100, 0.001}, {100, 0.001}, {}, {}, {100, 0.1}, {100, 0.1}} {
		if got := o.Flows[0].Windows[second]; got.Sent != 100 || float64(got.Delivered) != want[0] || math.Abs(got.MeanDelay()-want[1]) > 1e-9 {
			t.Errorf("second %d: %+v, want %v delivered in %v s", second, got, want[0], want[1])
		}
	}
}

func TestALinkCountsItsMarksAndGuarantees(t *testing.T) {
	o := simulate(t, load(t, uplink+"  - {from: a, to: b, class: bronze, rate: 1Mbit}", "warmup=2s", "classes.gold.max_loss=1%"))
	if gold := o.Links[0].Classes[0]; gold.Guarantees.Enforced.MaxLoss == 0 || gold.Guarantees.Enforced.MaxLoss > gold.Arrivals {
		t.Errorf("gold: %+v", gold)
	}
	o = simulate(t, load(t, oneLink, "discipline=pie", "links.0.queue.ecn=true", "flows.0.ecn=true", "flows.0.count=4"))
	near(t, "marks", float64(o.Links[0].Classes[0].Marks), float64(o.Flows[0].Marked), 0.01)
}
