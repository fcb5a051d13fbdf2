package sim

import (
	"math"
	"strings"
	"testing"

	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/result"
)

const (
	setUpA, setUpB, setUpC = "one-hop", "one-hop-heavy", "one-hop-scarce"
	setUpD, setUpE         = "three-bottlenecks", "cross-3-hops"
)

// holdsRatio checks every pair of a run's first three flows. It allows for the discipline's
// bias, and for chance. Drops are spread evenly, so with n of them in the better class, a ratio's
// standard deviation is about 0.35/√n.
func holdsRatio(t *testing.T, o *result.Outcome, bias float64) {
	t.Helper()
	for i, better := range o.Flows[:3] {
		for _, worse := range o.Flows[i+1 : 3] {
			target := o.Scenario.Classes[worse.Class].Loss / o.Scenario.Classes[better.Class].Loss
			near(t, worse.Name+"/"+better.Name, worse.Loss()/better.Loss(), target, bias+1/math.Sqrt(float64(better.Sent-better.Delivered)))
		}
	}
}

func TestSetUpsHoldTheRatio(t *testing.T) {
	for _, test := range []struct {
		setUp, changes string
		bias           float64
	}{
		{setUpA, "", 0},
		{setUpB, "", 0},
		{setUpC, "", 0},
		{setUpD, "", 0},
		{setUpE, "duration=62s", 0},
		{setUpD, "classes.silver.loss=3 classes.bronze.loss=5", 0},
		{setUpD, "flows.gold.size=1500 flows.silver.size=500 flows.bronze.size=200", 0.02},
		{setUpD, "flows.gold.size=200 flows.silver.size=500 flows.bronze.size=1500", 0.02},
		{setUpD, "links.*.queue.trigger=tail", 0.02},
		{setUpD, "links.*.queue.trigger=pie links.*.queue.limit=1000", 0},
		{setUpA, "discipline=epld", 0.03},
		{setUpB, "discipline=epld", 0.02},
		{setUpD, "discipline=epld", 0.02},
		{setUpD, "discipline=epld links.*.queue.epld.last=all", 0.02},
		{setUpD, "discipline=epld links.*.queue.trigger=tail", 0.02},
		{setUpA, "discipline=wred", 0.03},
		{setUpA, "discipline=plr links.*.queue.plr.history=10000", 0},
	} {
		t.Run(test.setUp+" "+test.changes, func(t *testing.T) {
			t.Parallel()
			holdsRatio(t, simulate(t, load(t, test.setUp, strings.Fields("duration=32s "+test.changes)...)), test.bias)
		})
	}
}

func TestCoarseCarrierHoldsTheRatioAndNoCarrierDoesNot(t *testing.T) {
	with := func(carrier carrier.Type) *result.Outcome {
		s := load(t, setUpD, "duration=32s")
		s.Links[1].Carrier.Type, s.Links[2].Carrier.Type = carrier, carrier
		return simulate(t, s)
	}
	holdsRatio(t, with(carrier.DSCP), 0.01)
	if o := with(carrier.None); o.Flows[2].Loss()/o.Flows[0].Loss() > 3.5 {
		t.Error("counts crossed a link without a carrier")
	}
}

func TestShortWindowsHoldTheRatio(t *testing.T) {
	o := simulate(t, load(t, setUpA))
	windows, good := len(o.Flows[0].Windows), 0
	for i := range windows {
		gold, silver, bronze := o.Flows[0].Windows[i].Loss(), o.Flows[1].Windows[i].Loss(), o.Flows[2].Windows[i].Loss()
		if max(math.Abs(silver/gold/2-1), math.Abs(bronze/silver/2-1), math.Abs(bronze/gold/4-1)) <= 0.05 {
			good++
		}
	}
	t.Logf("%d of %d windows", good, windows)
	if good*100 < windows*95 {
		t.Errorf("%d of %d windows of 2 s are within 5%%", good, windows)
	}
}

// On the last link, bronze that has been through one queue or two meets fresh
// bronze. Each must hold the ratio to the gold on its own path.
func TestFlowsOfOneClassOnDifferentPaths(t *testing.T) {
	o := simulate(t, load(t, olympic+`
duration: 90s
warmup: 2s
hosts: [a, b, c, z]
routers: [ra, rb, rc]
links:
  - {from: a, to: ra}
  - {from: b, to: rb}
  - {from: c, to: rc}
  - {from: rc, to: z, rate: 30Mbit}
  - &core {from: ra, to: rb, rate: 14Mbit, delay: 5ms, carrier: {type: shim, ethertype: 0x88B5}}
  - {<<: *core, from: rb, to: rc, rate: 24Mbit}
flows:
  - &flow {name: a, from: a, to: z, class: [gold, bronze], source: poisson, rate: 16Mbit}
  - {<<: *flow, name: b, from: b, rate: 12Mbit}
  - {<<: *flow, name: c, from: c, rate: 10Mbit}`))

	for _, from := range []string{"a", "b", "c"} {
		gold := o.Flow(from + "/gold")
		near(t, "bronze/gold from "+from, o.Flow(from+"/bronze").Loss()/gold.Loss(), 4, 2/math.Sqrt(float64(gold.Sent-gold.Delivered)))
	}
	if o.Flow("a/bronze").Loss() < 2*o.Flow("c/bronze").Loss() {
		t.Error("the paths hardly differ, so this test shows nothing")
	}
}

func TestInfeasibleTargetKeepsTheLinkFullAndTheClassesInOrder(t *testing.T) {
	for _, discipline := range []string{"epld", "epld-path", "plr"} {
		// Three quarters must go, so bronze would have to lose 129%.
		o := simulate(t, load(t, setUpA, "duration=8s", "links.1.rate=11Mbit", "discipline="+discipline))
		if !(o.Flows[0].Loss() < o.Flows[1].Loss() && o.Flows[1].Loss() < o.Flows[2].Loss()) || !o.Infeasible(o.Links[0]) {
			t.Errorf("%s: the classes are out of order, or the target is not reported", discipline)
		}
		near(t, discipline+" utilisation", o.Utilisation(o.Links[0]), 1, 0.001)
	}
	if o := simulate(t, load(t, setUpB, "duration=8s")); o.Infeasible(o.Links[0]) {
		t.Error("a feasible target is reported as infeasible")
	}
}

func TestDebtStopsDroppingOnceCongestionEnds(t *testing.T) {
	// The load is 2.0 for 5 s, which runs up a debt, and then 0.9.
	const text = `
duration: 30s
warmup: 8s
classes: [{name: c0, dscp: [AF13], loss: 4}, {name: c1, dscp: [AF12], loss: 2}, {name: c2, dscp: [AF11], loss: 1}]
hosts: [a, b]
links: [{from: a, to: b, rate: 10Mbit, queue: {discipline: debt, limit: 2000}}]
flows:
  - &flow {from: a, to: b, class: [c0, c1, c2], shares: [14, 30, 56], source: poisson, size: 125, rate: 9Mbit}
  - {<<: *flow, rate: 11Mbit, stop: 5s}`
	if loss := simulate(t, load(t, text)).Links[0].Loss(); loss != 0 {
		t.Errorf("%.2f%% is lost after the queue has drained", 100*loss)
	}
	unguarded := load(t, text, "links.0.queue.debt.recheck=false", "links.0.queue.debt.cap=false", "links.0.queue.debt.half_full=false")
	if loss := simulate(t, unguarded).Links[0].Loss(); loss < 0.02 {
		t.Errorf("without guards only %.2f%% is lost, so this test shows nothing", 100*loss)
	}
}

func TestSURFAfterAnIdleStart(t *testing.T) {
	// A trickle comes first: epochs in which the queue does not move.
	const trickle = "flows.0.start=0s flows.0.rate=10Kbit"
	idle := func(name, changes string) *result.Outcome {
		s := load(t, name, strings.Fields("duration=25s warmup=6s flows.*.start=5s "+changes)...)
		return simulate(t, s)
	}

	o := idle("surf-fair", trickle)
	var sum, squares float64
	for i, flow := range o.Flows[1:] {
		due := (40e6 - 10e3 - 5e6) / 6
		if i == 0 {
			due = 5e6
		}
		share := o.Throughput(flow) / due
		sum, squares = sum+share, squares+share*share
	}
	if jain := sum * sum / squares / 7; !(jain >= 0.999) || o.Utilisation(o.Links[0]) < 0.999 {
		t.Errorf("Jain's index is %.4f, with %.1f%% of the link used", jain, 100*o.Utilisation(o.Links[0]))
	}

	o = idle("surf-utility", "")
	var utility float64
	for _, flow := range o.Flows {
		rate := o.Throughput(flow)
		for _, segment := range o.Scenario.Classes[flow.Class].Utility {
			used := min(rate, float64(segment.Width))
			utility, rate = utility+used*segment.Slope, rate-used
		}
	}
	const optimum = 8e6*10 + 4e6*8 + 12e6*6 + 12e6*5 + 4e6*4
	near(t, "utility", utility, optimum, 0.005)
}

func TestSURFLabelsCrossTheCore(t *testing.T) {
	// The first link halves the heavy flow. Its labels still say how fast it
	// was sent, and the second link shares by them.
	o := simulate(t, load(t, `
duration: 12s
warmup: 2s
classes: [{name: all, dscp: [default], loss: 1}]
hosts: [a, b, z]
routers: [r, s]
links:
  - {from: a, to: r}
  - {from: b, to: s}
  - {from: r, to: s, rate: 20Mbit, queue: {discipline: surf, limit: 200}, carrier: {type: shim, ethertype: 0x88B5}}
  - {from: s, to: z, rate: 20Mbit, queue: {discipline: surf, limit: 200}}
flows: [{from: a, to: z, class: all, source: poisson, rate: 40Mbit}, {from: b, to: z, class: all, source: poisson, rate: 12Mbit}]`))
	for _, flow := range o.Flows {
		near(t, flow.Name, o.Throughput(flow), 10e6, 0.03)
	}
}
