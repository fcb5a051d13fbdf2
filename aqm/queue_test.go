package aqm

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func mustNew(t *testing.T, config Config, drop func(Packet, Cause)) *Queue {
	t.Helper()
	q, err := New(config, rand.New(rand.NewPCG(1, 2)), drop)
	if err != nil {
		t.Fatal(err)
	}
	return q
}

func TestShaperKeepsItsRate(t *testing.T) {
	const packets = 100_000
	for _, rate := range []Rate{Mbit, 37 * Mbit, Gbit, 100 * Gbit} {
		q := mustNew(t, Config{Loss: []float64{1}, Rate: rate, Discipline: "fifo", Limit: packets + 1}, nil)
		for range packets + 1 {
			q.Enqueue(Packet{Size: 60})
		}
		var last Packet
		for q.Len() > 0 {
			due, _ := q.Next()
			if _, ok := q.Dequeue(due - 1); ok {
				t.Fatalf("%v: a packet left before its turn", rate)
			}
			last, _ = q.Dequeue(due)
		}
		near(t, rate.String(), rate.Bytes(last.Departure), packets*60, 1e-5)
	}
}

func TestShaperSavesNothingUpWhileIdle(t *testing.T) {
	q := mustNew(t, Config{Loss: []float64{1}, Rate: 8 * Mbit}, nil)
	for range 3 {
		q.Enqueue(Packet{Size: 1000, Arrival: time.Minute})
	}
	want := []time.Duration{time.Minute, time.Minute + time.Millisecond, time.Hour}
	for i, departure := range want {
		if i == 2 {
			q.Stall(time.Hour)
		}
		if p, _ := q.Dequeue(2 * time.Hour); p.Departure != departure {
			t.Errorf("packet %d left at %v, want %v", i, p.Departure, departure)
		}
	}
}

func newREDAverage(curve RED, rate Rate, gentle bool) *redAverage {
	r := new(redAverage)
	r.configure(&Config{RED: curve, Rate: rate})
	r.gentle = gentle
	return r
}

func TestREDCurve(t *testing.T) {
	curve := RED{Min: 10, Max: 50, Probability: 0.2, Weight: 1}
	for _, test := range []struct {
		length          int
		classic, gentle float64
	}{{9, 0, 0}, {10, 0, 0}, {30, 0.1, 0.1}, {50, 1, 0.2}, {75, 1, 0.6}, {100, 1, 1}} {
		for gentle, want := range map[bool]float64{false: test.classic, true: test.gentle} {
			if got, _ := newREDAverage(curve, Mbit, gentle).arrive(&buffer{length: test.length}, 0, 0); math.Abs(got-want) > 1e-12 {
				t.Errorf("gentle %v: share at %d = %v, want %v", gentle, test.length, got, want)
			}
		}
	}
}

func TestREDForgetsWhileIdle(t *testing.T) {
	curve := RED{Min: 5, Max: 80, Probability: 0.29, Weight: 0.002}
	idle, busy := newREDAverage(curve, 40*Mbit, false), newREDAverage(curve, 40*Mbit, false)
	idle.average, busy.average = 60, 60

	idle.arrive(new(buffer), 0, 100*time.Millisecond)
	for range 1 + 1000 { // the packets that the link could have sent meanwhile
		busy.arrive(new(buffer), 0, 0)
	}
	near(t, "average", idle.average, busy.average, 0.01)
}

func TestEPLDPicksAmongTheLastByCount(t *testing.T) {
	counts := []float64{50, 1, 2, 3, 4}
	for last, want := range map[int][]float64{
		1:          {0, 0, 0, 0, 1},
		4:          {0, 0.1, 0.2, 0.3, 0.4},
		AllPackets: {50.0 / 60, 1.0 / 60, 2.0 / 60, 3.0 / 60, 4.0 / 60},
	} {
		q := mustNew(t, Config{Discipline: "epld", Trigger: "tail", Loss: []float64{1}, EPLD: EPLD{Last: last}, Limit: 9}, nil)
		for i, count := range counts {
			q.Enqueue(Packet{ID: uint32(i), Count: count})
		}
		const draws = 50_000
		got := make([]float64, len(counts))
		for range draws {
			got[q.buffer.packets[q.discipline.(*epld).choosePacket(0)].ID] += 1.0 / draws
		}
		for i := range want {
			if math.Abs(got[i]-want[i]) > 0.01 {
				t.Errorf("last %d: picked %.3f, want %.3f", last, got, want)
				break
			}
		}
	}
}

func TestEnqueueBringsClassAndCountIntoRange(t *testing.T) {
	q := mustNew(t, Config{Loss: []float64{1, 2}}, nil)
	for _, test := range []struct{ in, want Packet }{
		{Packet{Class: -1, Count: math.NaN()}, Packet{Class: 0, Count: 1}},
		{Packet{Class: 7, Count: math.Inf(1)}, Packet{Class: 1, Count: MaxCount}},
	} {
		q.Enqueue(test.in)
		if got, _ := q.Dequeue(0); got != test.want {
			t.Errorf("%+v became %+v, want %+v", test.in, got, test.want)
		}
	}
}

func TestQueueDoesNotAllocate(t *testing.T) {
	for _, kind := range disciplines {
		for _, trigger := range kind.triggers {
			drops := 0
			config := Config{Discipline: kind.name, Trigger: trigger, Loss: []float64{1, 2, 4}, Rate: 40 * Mbit}
			q := mustNew(t, config, func(Packet, Cause) { drops++ })
			q.Reserve()
			var now time.Duration
			allocations := testing.AllocsPerRun(1, func() {
				for i := range 10_000 {
					now += 70 * time.Microsecond
					q.Dequeue(now)
					q.Enqueue(Packet{Class: i % 3, Size: 500, Arrival: now})
				}
			})
			if allocations != 0 || drops == 0 {
				t.Errorf("%s/%s: %v allocations and %d drops, want none and some", kind.name, trigger, allocations, drops)
			}
		}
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

// However often a queue is taken over by its like, it drops the same packets.
func TestTakeOverWithTheSameSettingsChangesNothing(t *testing.T) {
	for _, discipline := range disciplineNames() {
		var dropped [2][]uint32
		for run, every := range []int{math.MaxInt, 97} {
			config := Config{Discipline: discipline, Loss: []float64{1, 2, 4}, Rate: 40 * Mbit}
			drop := func(p Packet, _ Cause) { dropped[run] = append(dropped[run], p.ID) }
			q := mustNew(t, config, drop)
			for i := range 10_000 {
				if i%every == every-1 {
					q = mustNew(t, config, drop).TakeOver(q, func(*Packet) {})
				}
				now := time.Duration(i) * 70 * time.Microsecond
				q.Dequeue(now)
				q.Enqueue(Packet{ID: uint32(i), Class: i % 3, Size: 500, Arrival: now, Label: float32(i % 7)})
			}
		}
		if len(dropped[0]) == 0 || !slices.Equal(dropped[0], dropped[1]) {
			t.Errorf("%s: %d drops, and %d when taken over", discipline, len(dropped[0]), len(dropped[1]))
		}
	}
}

func TestTakeOverSeesAChangeInTheCallersSlice(t *testing.T) {
	config := Config{Loss: []float64{1, 2}, Rate: Mbit}
	old := mustNew(t, config, nil)
	config.Loss[1] = 8
	before := old.config.Loss[1]
	if mustNew(t, config, nil).TakeOver(old, nil).config.Loss[1] != 8 || before != 2 {
		t.Error("the old ratio stays in force")
	}
}

func TestLinkThatHasLongBeenIdleDropsNothing(t *testing.T) {
	for _, discipline := range disciplineNames() {
		drops := 0
		q := mustNew(t, Config{Discipline: discipline, Loss: []float64{1, 2, 4}, Rate: Mbit}, func(Packet, Cause) { drops++ })
		offer := func(i int, now time.Duration) {
			for served := true; served; {
				_, served = q.Dequeue(now)
			}
			q.Enqueue(Packet{Class: i % 3, Size: 500, Arrival: now, Label: float32(i % 7)})
		}
		for i := range 10_000 {
			offer(i, time.Duration(i)*2*time.Millisecond)
		}
		offer(0, time.Minute) // which first serves what is left
		overloaded := drops
		for i := range 30 {
			offer(i, time.Hour+time.Duration(i)*time.Second)
		}
		if overloaded == 0 || drops != overloaded {
			t.Errorf("%s: %d drops in the overload, and %d of 30 lone packets an hour later", discipline, overloaded, drops-overloaded)
		}
	}
}
