package aqm

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got/want-1) <= tolerance) {
		t.Errorf("%s = %.4g, want %.4g within %g%%", what, got, want, 100*tolerance)
	}
}

func holdsRatio(t *testing.T, o outcome, loss []float64, tolerance float64) {
	t.Helper()
	t.Logf("loss %.4f, bronze/gold %.3f, mean queue %.1f", o.loss, o.bronzeOverGold(), o.meanQueue)
	near(t, "silver/gold", o.loss[1]/o.loss[0], loss[1]/loss[0], tolerance)
	near(t, "bronze/silver", o.loss[2]/o.loss[1], loss[2]/loss[1], tolerance)
	near(t, "bronze/gold", o.loss[2]/o.loss[0], loss[2]/loss[0], tolerance)
}

func TestSetUpsHoldTheRatio(t *testing.T) {
	path, epld := Config{Discipline: "epld-path"}, Config{Discipline: "epld"}
	pathTail := Config{Discipline: "epld-path", Trigger: "tail"}

	for _, test := range []struct {
		name      string
		setUp     setUp
		config    Config
		coarse    bool
		tolerance float64
	}{
		{name: "A/epld-path", setUp: setUpA, config: path, tolerance: 0.01},
		{name: "B/epld-path", setUp: setUpB, config: path, tolerance: 0.01},
		{name: "C/epld-path", setUp: setUpC, config: path, tolerance: 0.01},
		{name: "D/epld-path", setUp: setUpD, config: path, tolerance: 0.01},
		{name: "E/epld-path", setUp: setUpE, config: path, tolerance: 0.01},
		{name: "D/epld-path/1:3:5", setUp: setUpD, config: Config{Loss: []float64{1, 3, 5}}, tolerance: 0.01},
		{name: "D/epld-path/dscp", setUp: setUpD, config: path, coarse: true, tolerance: 0.02},
		{name: "D/epld-path/tail", setUp: setUpD, config: pathTail, tolerance: 0.03},
		{name: "E/epld-path/tail", setUp: setUpE, config: pathTail, tolerance: 0.04},
		{name: "A/epld", setUp: setUpA, config: epld, tolerance: 0.03},
		{name: "B/epld", setUp: setUpB, config: epld, tolerance: 0.03},
		{name: "D/epld", setUp: setUpD, config: epld, tolerance: 0.03},
		{name: "D/epld/ideal", setUp: setUpD, config: Config{Discipline: "epld", EPLD: EPLD{Last: AllPackets}}, tolerance: 0.03},
		{name: "D/epld/tail", setUp: setUpD, config: Config{Discipline: "epld", Trigger: "tail"}, tolerance: 0.03},
		{name: "D/epld/dscp", setUp: setUpD, config: epld, coarse: true, tolerance: 0.04},
		{name: "A/wred", setUp: setUpA, config: Config{Discipline: "wred"}, tolerance: 0.04},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			loss := test.config.Loss
			if loss == nil {
				loss = []float64{1, 2, 4}
			}
			holdsRatio(t, test.setUp.run(t, test.config, test.coarse), loss, test.tolerance)
		})
	}
}

// The expected figures come from a separate simulation of the same set-ups.
func TestSetUpsWhereOtherSchemesFallShort(t *testing.T) {
	for _, test := range []struct {
		name           string
		setUp          setUp
		discipline     string
		bronzeOverGold float64
	}{
		{"A/fifo ignores class", setUpA, "fifo", 1},
		{"A/red ignores class", setUpA, "red", 1},
		{"B/wred passes its max", setUpB, "wred", 2.85},
		{"C/epld runs out of bronze", setUpC, "epld", 3.51},
		{"C/wred does not", setUpC, "wred", 4.02},
		{"D/wred compounds", setUpD, "wred", 3.36},
		{"E/wred compounds", setUpE, "wred", 3.24},
		{"E/epld loses counts to cross traffic", setUpE, "epld", 3.37},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			o := test.setUp.run(t, Config{Discipline: test.discipline}, false)
			t.Logf("loss %.4f, bronze/gold %.3f", o.loss, o.bronzeOverGold())
			near(t, "bronze/gold", o.bronzeOverGold(), test.bronzeOverGold, 0.06)
		})
	}
}

func TestLossIsNoMoreThanTheLinkRequires(t *testing.T) {
	// 5 of 45 Mbit/s must go, shared 1:2:4.
	o := setUpA.run(t, Config{}, false)
	for class, want := range []float64{1.0 / 21, 2.0 / 21, 4.0 / 21} {
		near(t, "loss", o.loss[class], want, 0.03)
	}
}

// Figure 7 of the paper: WRED's queue depends on the mix of classes.
func TestQueueLengthAndTheMixOfClasses(t *testing.T) {
	golden := setUp{links: mbit(40), through: [3]Rate(mbit(25, 20, 0)), seconds: 10}
	brazen := setUp{links: mbit(40), through: [3]Rate(mbit(0, 20, 25)), seconds: 10}

	for discipline, want := range map[string][2]float64{"wred": {51, 26}, "epld": {33, 33}, "epld-path": {33, 33}} {
		config := Config{Discipline: discipline}
		near(t, discipline+" queue without bronze", golden.run(t, config, false).meanQueue, want[0], 0.08)
		near(t, discipline+" queue without gold", brazen.run(t, config, false).meanQueue, want[1], 0.08)
	}
}

func TestInfeasibleTargetKeepsTheLinkFullAndTheClassesInOrder(t *testing.T) {
	// Three quarters must go, so bronze would have to lose 129%.
	flood := setUp{links: mbit(10), through: [3]Rate(mbit(13, 13, 14)), seconds: 10}
	for _, discipline := range []string{"epld", "epld-path"} {
		o := flood.run(t, Config{Discipline: discipline}, false)
		if !(o.loss[0] < o.loss[1] && o.loss[1] < o.loss[2]) {
			t.Errorf("%s: loss %.3f is out of order", discipline, o.loss)
		}
		carried := 13*(1-o.loss[0]) + 13*(1-o.loss[1]) + 14*(1-o.loss[2])
		near(t, discipline+" Mbit/s carried", carried, 10, 0.03)
	}
}

func TestPeriodicFlowsOfOneClassLoseAlike(t *testing.T) {
	// Four flows take strict turns and a quarter must go. A spreader that
	// locked on would take it all from one of them.
	const flows, rounds = 4, 50_000
	var in []Packet
	for i := range flows * rounds {
		in = append(in, Packet{ID: uint32(i % flows), Size: 500, Arrival: time.Duration(i) * 75 * time.Microsecond})
	}
	out, _ := crossLink(t, Config{Loss: []float64{1}, Rate: 40 * Mbit}, in, rand.New(rand.NewPCG(1, 2)))

	var delivered [flows]float64
	for _, p := range out {
		delivered[p.ID]++
	}
	for _, n := range delivered {
		near(t, "a flow's loss", 1-n/rounds, 0.25, 0.03)
	}
}
