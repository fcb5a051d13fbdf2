package status

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/stats"
)

// A load is 10 s of Poisson traffic to a port of 10 Mbit/s, whose target is 1:4.
type load struct {
	discipline   string
	gold, bronze aqm.Rate
	guarantee    aqm.Guarantee // of bronze
}

// run puts the load through a real queue in virtual time, and returns the router's status.
func (l load) run(t *testing.T) Status {
	t.Helper()
	const size = 500
	config := dataplane.Config{
		Classes: []dataplane.Class{{Name: "gold", Loss: 1}, {Name: "bronze", Loss: 4, Guarantee: l.guarantee}},
		Ports:   []dataplane.Port{{Name: "eth1", Rate: 10 * aqm.Mbit, Queue: aqm.Config{Discipline: l.discipline, Limit: 100}}},
	}
	classes := []stats.Class{{Name: "gold", Loss: 1}, {Name: "bronze", Loss: 4, Guarantee: l.guarantee}}
	traffic := make([]stats.Traffic, len(classes))
	collector := stats.NewCollector(func() stats.Snapshot {
		return stats.Snapshot{Classes: classes, Ports: []stats.Port{{Name: "eth1", Up: true, Rate: 10 * aqm.Mbit, Classes: slices.Clone(traffic)}}}
	})

	random := rand.New(rand.NewPCG(1, 2))
	queue, err := aqm.New(config.WithDefaults().Ports[0].Queue, random, func(p aqm.Packet, _ aqm.Cause) { traffic[p.Class].Drops.Add(stats.Early, 1) })
	if err != nil {
		t.Fatal(err)
	}
	gap := size / (l.gold + l.bronze).Bytes(time.Nanosecond)
	for now := time.Duration(0); now < 10*time.Second; now += time.Duration(gap * random.ExpFloat64()) {
		for p := queue.Serve(now); p != nil; p = queue.Serve(now) {
			traffic[p.Class].Sojourn.Observe(p.Departure - p.Arrival)
		}
		p := aqm.Packet{Size: size, Count: 1, Arrival: now}
		if random.Float64()*float64(l.gold+l.bronze) > float64(l.gold) {
			p.Class = 1
		}
		traffic[p.Class].Arrivals++
		traffic[p.Class].VirtualArrivals++
		queue.Offer(&p)
	}
	for class := range traffic {
		traffic[class].Guarantees = queue.TakeGuaranteeStats(class)
	}
	return New(config, collector)
}

func TestRealQueuesProvokeTheVerdicts(t *testing.T) {
	const m = aqm.Mbit
	for _, test := range []struct {
		load
		want Verdict
		text string
	}{
		{load{gold: 7 * m, bronze: 7 * m}, OnTarget, "this hop: on target; end to end: on target drops: early"},
		{load{gold: 2 * m, bronze: 2 * m}, NoLoss, "this hop: no loss; end to end: no loss 0 routes"},
		{load{gold: 14 * m}, OneClass, "this hop: only one class"},
		{load{gold: m / 10, bronze: 10200 * aqm.Kbit}, TooFewDrops, "raise the load"},
		{load{gold: 20 * m, bronze: 5 * m}, Infeasible, "narrow the ratio"},
		{load{gold: 9 * m, bronze: 3 * m, guarantee: aqm.Guarantee{MinShare: 0.4}}, GuaranteeInForce, "gives way to the min_share of bronze"},
		{load{gold: 12 * m, bronze: m, guarantee: aqm.Guarantee{MaxLoss: 0.05}}, GuaranteeInForce, "bronze has max_loss 5.00%: in force"},
		{load{gold: 7 * m, bronze: 7 * m, guarantee: aqm.Guarantee{MaxDelay: time.Second}}, OnTarget, "bronze has max_delay 1000.0 ms: "},
		{load{discipline: "fifo", gold: 7 * m, bronze: 7 * m}, NoVerdict, "fifo promises no loss ratio"},
		{load{discipline: "codel", gold: 20 * m, bronze: 5 * m}, NoVerdict, "codel promises no loss ratio"},
	} {
		s := test.run(t)
		if p := s.Ports[0]; p.Verdict != test.want || p.PathVerdict != test.want || p.Infeasible != (test.want == Infeasible) {
			t.Errorf("%+v: want %q:\n%v", test.load, test.want, s)
		}
		contains(t, s.String(), test.text)
	}
}

func TestAFullQueueShowsItsDelay(t *testing.T) {
	const full = 0.04 // seconds: 100 packets of 500 bytes at 10 Mbit/s
	for _, c := range (load{discipline: "fifo", gold: 10 * aqm.Mbit, bronze: 10 * aqm.Mbit}).run(t).Ports[0].Classes {
		if p50, p99 := *c.DelayP50, *c.DelayP99; p50 < 0.9*full || p50 > p99 || p99 > 1.1*full {
			t.Errorf("%s: p50 %v and p99 %v", c.Name, p50, p99)
		}
	}
}

func TestLossOutsideTheQueue(t *testing.T) {
	for name, test := range map[string]struct {
		lose func(in, out *stats.Port)
		want string // in the advice; without it, the verdict stays on target
	}{
		"a full ring elsewhere": {func(in, _ *stats.Port) { in.Unclassified.Add(stats.RingFull, 600) }, "600 packets (2.0%) were lost as ring_full at eth0"},
		"the qdisc":             {func(_, out *stats.Port) { out.QdiscDrops = 600 }, "own qdisc"},
		"no neighbour":          {func(_, out *stats.Port) { out.Classes[1].Drops.Add(stats.NoNeighbour, 600) }, "next hop is up"},
		"too little to matter":  {func(in, _ *stats.Port) { in.Unclassified.Add(stats.RingFull, 100) }, ""},
		"a meter's own drops":   {func(_, out *stats.Port) { out.Classes[0].Drops.Add(stats.Policed, 6000) }, ""},
		"another port's route":  {func(in, _ *stats.Port) { in.Classes[0].Drops.Add(stats.NoRoute, 6000) }, ""},
	} {
		p := routerAfter("", hop(1e4, 500, 1000, 2000), test.lose).Ports[0]
		want := LossOutsideQueue
		if test.want == "" {
			want = OnTarget
		}
		if p.Verdict != want || p.PathVerdict != want || !strings.Contains(p.Advice, test.want) {
			t.Errorf("%s: %q and %q, with the advice %q", name, p.Verdict, p.PathVerdict, p.Advice)
		}
	}
}

func TestGuaranteeStates(t *testing.T) {
	some := aqm.GuaranteeCounts{MaxLoss: 3, MaxDelay: 3, MinShare: 3}
	for counted, want := range map[aqm.GuaranteeStats][]GuaranteeState{
		{}:               {NotNeeded, NotNeeded, NotNeeded},
		{Enforced: some}: {InForce, InForce, InForce},
		{Enforced: some, Missed: aqm.GuaranteeCounts{MaxDelay: 1}}: {InForce, Missed, InForce},
		{Enforced: some, Suspended: 1}:                             {Suspended, Suspended, InForce},
	} {
		var c Class
		c.setGuarantees(aqm.Guarantee{MaxLoss: 0.1, MaxDelay: time.Second, MinShare: 0.1}, &stats.Traffic{Guarantees: counted}, 1e6)
		if !slices.EqualFunc(c.Guarantees, want, func(g Guarantee, state GuaranteeState) bool { return g.State == state }) {
			t.Errorf("%+v: %v, want %v", counted, c.Guarantees, want)
		}
	}
}
