package sim

import (
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/result"
)

// Without -table, the links and the cross traffic are about ten times slower.
func TestMaxLossHoldsOverNineHops(t *testing.T) {
	changes := []string{"classes.gold.max_loss=5%", "duration=202s"}
	if !*wholeTable {
		changes = []string{"classes.gold.max_loss=5%", "duration=22s", "flows.cross*.rate=2Mbit", "flows.cross*.count=3"}
	}
	s := load(t, "cross-9-hops", changes...)
	if !*wholeTable {
		for i := range 9 {
			s.Links[i].Rate = 4 * aqm.Mbit
		}
	}
	o := simulate(t, withDefaultQueues(s))

	gold, silver, bronze := o.Flows[0].Loss(), o.Flows[1].Loss(), o.Flows[2].Loss()
	t.Logf("gold lost %.2f%%, silver %.2f%% and bronze %.2f%%", 100*gold, 100*silver, 100*bronze)
	if gold > 0.0505 || gold < 0.045 {
		t.Errorf("gold lost %.2f%%, with a bound of 5%%", 100*gold)
	}
	near(t, "bronze/silver", bronze/silver, 2, 0.05)
}

// The figures are those of the example of JoBS ("JoBS: Joint Buffer Management and Scheduling for Differentiated Services") in ns-2.
func TestMaxLossMatchesJoBS(t *testing.T) {
	o := simulate(t, load(t, `
duration: 42s
warmup: 2s
classes:
  - {name: a, dscp: [1], loss: 1, max_loss: 1%}
  - {name: b, dscp: [2], loss: 2}
  - {name: c, dscp: [3], loss: 4}
  - {name: d, dscp: [4], loss: 8}
hosts: [h1, h2]
routers: [r]
links: [{from: h1, to: r}, {from: r, to: h2, rate: 10Mbit, queue: {limit: 50}}]
flows: [{from: h1, to: h2, class: [a, b, c, d], source: constant, size: 500, rate: 10.4Mbit}]`))

	for i, want := range []float64{0.0100, 0.0197, 0.0394, 0.0787} {
		t.Logf("class %d lost %.3f%%", i+1, 100*o.Flows[i].Loss())
		near(t, o.Flows[i].Name+"'s loss", o.Flows[i].Loss(), want, 0.05)
	}
}

func TestGuaranteesHoldBesideBBR(t *testing.T) {
	o := simulate(t, load(t, "guarantees", "duration=10s", "warmup=3s", "links.1.rate=20Mbit"))
	share := func(f *result.FlowOutcome) float64 { return float64(f.Bytes) / (20 * aqm.Mbit).Bytes(o.Counted()) }

	if bronze := share(o.Flow("bronze")); bronze < 0.18 {
		t.Errorf("bronze got %.1f%% of the link", 100*bronze)
	}
	voice := o.Flow("voice")
	if wait := voice.Delays.Quantile(1) - 10*time.Millisecond; voice.Loss() > 0.01 || wait > 5*time.Millisecond {
		t.Errorf("voice lost %.2f%% and waited up to %v", 100*voice.Loss(), wait)
	}
}
