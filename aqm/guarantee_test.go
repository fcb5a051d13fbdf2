package aqm

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// A classOutcome is what became of one class's packets.
type classOutcome struct {
	GuaranteeStats
	loss, share float64 // of its packets, and of the link
	longestWait time.Duration
}

// offerLoads sends Poisson traffic of 500-byte packets to a link of 10 Mbit/s, for 8 s of which
// the last 5 count. Each class's load is a fraction of the link. The classes' losses are 1, 2, 4 and so on.
func offerLoads(t *testing.T, config Config, loads ...float64) []classOutcome {
	t.Helper()
	const warmUp, end = 3 * time.Second, 8 * time.Second
	config.Rate = 10 * Mbit
	var total float64
	for i, load := range loads {
		config.Loss, total = append(config.Loss, float64(int(1)<<i)), total+load
	}

	random := rand.New(rand.NewPCG(1, 2))
	outcomes, arrivals := make([]classOutcome, len(loads)), make([]float64, len(loads))
	q, err := New(config, random, func(p Packet, _ Cause) { outcomes[p.Class].loss++ })
	if err != nil {
		t.Fatal(err)
	}

	gap, counting := float64(config.Rate.timeFor(typicalSize))/total, false
	for now := time.Duration(0); now < end; now += time.Duration(gap * random.ExpFloat64()) {
		for p, ok := q.Dequeue(now); ok; p, ok = q.Dequeue(now) {
			o := &outcomes[p.Class]
			o.share += float64(p.Size) / config.Rate.Bytes(end-warmUp)
			o.longestWait = max(o.longestWait, p.Departure-p.Arrival)
		}
		if !counting && now > warmUp {
			for class := range loads {
				q.TakeGuaranteeStats(class)
			}
			clear(outcomes)
			clear(arrivals)
			counting = true
		}
		class := 0
		for x := total*random.Float64() - loads[0]; x > 0 && class+1 < len(loads); x -= loads[class] {
			class++
		}
		arrivals[class]++
		q.Enqueue(Packet{Class: class, Size: typicalSize, Arrival: now})
	}

	for class := range outcomes {
		outcomes[class].loss /= arrivals[class]
		outcomes[class].GuaranteeStats = q.TakeGuaranteeStats(class)
	}
	return outcomes
}

func underEachTrigger(t *testing.T, guarantees []Guarantee, test func(*testing.T, Config)) {
	for _, trigger := range []string{pi2Trigger, redTrigger, tailTrigger} {
		t.Run(trigger, func(t *testing.T) {
			config := Config{Trigger: trigger, Guarantees: guarantees}
			if trigger == tailTrigger {
				config.Limit = 40 // so that push-outs are quick to test
			}
			test(t, config)
		})
	}
}

func TestEachGuaranteeHoldsAndTheOthersKeepTheirRatio(t *testing.T) {
	const bound = 5 * time.Millisecond
	guarantees := []Guarantee{{MaxLoss: 0.01, MaxDelay: bound}, {}, {}, {MinShare: 0.25}}
	underEachTrigger(t, guarantees, func(t *testing.T, config Config) {
		o := offerLoads(t, config, 0.2, 0.4, 0.4, 0.3)
		if o[0].loss > 0.0105 {
			t.Errorf("a class bounded at 1%% lost %.2f%%", 100*o[0].loss)
		}
		if o[0].longestWait > bound {
			t.Errorf("a class bounded at %v waited %v", bound, o[0].longestWait)
		}
		near(t, "the share of a class with a floor", o[3].share, 0.25, 0.03)
		near(t, "the ratio of the other classes", o[2].loss/o[1].loss, 2, 0.1)
		near(t, "the link's use", o[0].share+o[1].share+o[2].share+o[3].share, 1, 0.01)

		if o[0].Enforced.MaxLoss == 0 || o[0].Enforced.MaxDelay == 0 || o[3].Enforced.MinShare == 0 {
			t.Errorf("a guarantee does not show as enforced: %+v", o)
		}
		if o[0].Missed != (GuaranteeCounts{}) || o[3].Missed != (GuaranteeCounts{}) || o[0].Suspended != 0 {
			t.Errorf("a guarantee shows as having given way: %+v", o)
		}
	})
}

func TestGuaranteesThatAreNotNeededLeaveTheRatio(t *testing.T) {
	o := offerLoads(t, Config{Trigger: pi2Trigger, Guarantees: []Guarantee{{MaxLoss: 0.5}, {}, {MinShare: 0.1}}}, 0.4, 0.4, 0.4)
	near(t, "silver/gold", o[1].loss/o[0].loss, 2, 0.05)
	near(t, "bronze/gold", o[2].loss/o[0].loss, 4, 0.05)
}

func TestAFloodGainsNothingFromItsGuarantees(t *testing.T) {
	underEachTrigger(t, []Guarantee{{MaxLoss: 0.01, MaxDelay: 5 * time.Millisecond, MinShare: 0.2}, {}}, func(t *testing.T, config Config) {
		with := offerLoads(t, config, 1, 0.5)
		config.Guarantees = nil
		without := offerLoads(t, config, 1, 0.5)

		near(t, "the other class's share", with[1].share, without[1].share, 0.05)
		if flood := with[0]; flood.Suspended == 0 || flood.Missed.MaxLoss == 0 || flood.Missed.MaxDelay == 0 || flood.Missed.MinShare != 0 {
			t.Errorf("the flood shows as %+v", flood.GuaranteeStats)
		}
	})
}

func TestAFloodLeavesOtherGuaranteesInForce(t *testing.T) {
	bounded := Guarantee{MaxLoss: 0.01, MaxDelay: 5 * time.Millisecond}
	o := offerLoads(t, Config{Trigger: pi2Trigger, Guarantees: []Guarantee{bounded, bounded, {MinShare: 0.2}}}, 3, 0.2, 0.3)
	if o[1].loss > 0.0105 || o[1].longestWait > bounded.MaxDelay || o[1].Suspended != 0 || o[2].share < 0.195 {
		t.Errorf("beside a flood, the other classes got %+v", o[1:])
	}
}

// Just under its allowance, a bounded class takes the most that it ever can.
func TestBoundedClassesLeaveAQuarter(t *testing.T) {
	bounded := Guarantee{MaxLoss: 0.001}
	o := offerLoads(t, Config{Trigger: pi2Trigger, Guarantees: []Guarantee{bounded, bounded, {}}}, 0.6, 0.12, 0.5)
	if o[0].Suspended != 0 || o[0].loss > 0.0012 || o[2].share < unboundedReserve {
		t.Errorf("got %+v", o)
	}
}

func TestOrderOfGivingWay(t *testing.T) {
	const limit, bound = 4, 2 * time.Millisecond
	const plain, delay, share, loss, delayAndLoss = 0, 1, 2, 3, 4
	config := Config{
		Loss: []float64{1, 100, 100, 100, 100}, Rate: 10 * Mbit, Limit: limit, Trigger: tailTrigger,
		Guarantees: []Guarantee{{}, {MaxDelay: bound}, {MinShare: 0.2}, {MaxLoss: 1e-9}, {MaxDelay: bound, MaxLoss: 1e-9}},
	}

	// The packets come at once, and each takes 0.8 ms.
	for name, test := range map[string]struct {
		arrivals, dropped []int // their classes
		class             int
		missed            GuaranteeCounts
	}{
		"the ratio goes first":               {[]int{plain, share, loss, share, loss}, []int{plain}, share, GuaranteeCounts{}},
		"a late packet is dropped":           {[]int{delay, delay, delay, delay}, []int{delay}, delay, GuaranteeCounts{}},
		"max_delay goes before max_loss":     {slices.Repeat([]int{delayAndLoss}, limit), nil, delayAndLoss, GuaranteeCounts{MaxDelay: 1}},
		"min_share goes before max_loss":     {[]int{loss, share, loss, loss, loss}, []int{share}, share, GuaranteeCounts{MinShare: 1}},
		"max_loss goes when nothing is left": {slices.Repeat([]int{loss}, limit+1), []int{loss}, loss, GuaranteeCounts{MaxLoss: 1}},
	} {
		var dropped []int
		q, err := New(config, rand.New(rand.NewPCG(1, 2)), func(p Packet, _ Cause) { dropped = append(dropped, p.Class) })
		if err != nil {
			t.Fatal(err)
		}
		for _, class := range test.arrivals {
			q.Enqueue(Packet{Class: class, Size: 1000})
		}
		for q.Len() > 0 {
			q.Dequeue(time.Second)
		}
		if missed := q.TakeGuaranteeStats(test.class).Missed; !slices.Equal(dropped, test.dropped) || missed != test.missed {
			t.Errorf("%s: dropped %v and missed %+v, want %v and %+v", name, dropped, missed, test.dropped, test.missed)
		}
	}
}

func TestGuaranteesDoNotAllocate(t *testing.T) {
	guarantees := []Guarantee{{MaxLoss: 0.01, MaxDelay: time.Millisecond}, {}, {MinShare: 0.2}}
	underEachTrigger(t, guarantees, func(t *testing.T, config Config) {
		config.Loss, config.Rate = []float64{1, 2, 4}, 40*Mbit
		drops, now := 0, time.Duration(0)
		q := mustNew(t, config, func(Packet, Cause) { drops++ })
		q.Reserve()
		allocations := testing.AllocsPerRun(1, func() {
			for i := range 5000 {
				now += 70 * time.Microsecond
				q.Dequeue(now)
				q.Enqueue(Packet{Class: i % 3, Size: 500, Arrival: now})
			}
		})
		if allocations != 0 || drops == 0 {
			t.Errorf("%v allocations and %d drops, want none and some", allocations, drops)
		}
	})
}
