package aqm

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"runtime"
	"slices"
	"testing"
	"time"
)

// everyKindOfQueue returns a config for each discipline under each of its triggers, and one with guarantees.
func everyKindOfQueue() map[string]Config {
	base := Config{Loss: []float64{1, 2, 4}, Rate: 4 * Mbit}
	configs := map[string]Config{}
	for _, kind := range disciplines {
		for _, trigger := range kind.triggers {
			c := base
			c.Discipline, c.Trigger = kind.name, trigger
			configs[kind.name+"/"+trigger] = c
		}
	}
	base.Trigger, base.Guarantees = pi2Trigger, []Guarantee{{MaxLoss: 0.01, MaxDelay: 20 * time.Millisecond}, {}, {MinShare: 0.3}}
	configs["guarantees"] = base
	return configs
}

// overload offers 1.25 times the rate for 6 s, and calls change 100 times a second. It
// returns each class's loss, and then the mean wait in seconds.
func overload(t *testing.T, config Config, seed uint64, change func(q *Queue, step int, now time.Duration)) (figures [4]float64) {
	t.Helper()
	const step, end = 10 * time.Millisecond, 6 * time.Second
	var arrivals [3]float64
	q, err := New(config, rand.New(rand.NewPCG(seed, 1)), func(p Packet, _ Cause) { figures[p.Class]++ })
	if err != nil {
		t.Fatal(err)
	}
	var sent float64
	serve := func(now time.Duration) {
		for p := q.Serve(now); p != nil; p = q.Serve(now) {
			figures[3], sent = figures[3]+(p.Departure-p.Arrival).Seconds(), sent+1
		}
	}

	traffic, gap, steps := rand.New(rand.NewPCG(seed, 2)), float64(config.Rate.timeFor(typicalSize))/1.25, 1
	for now := time.Duration(0); now < end; now += time.Duration(gap * traffic.ExpFloat64()) {
		for ; change != nil && time.Duration(steps)*step <= now; steps++ {
			serve(time.Duration(steps) * step)
			change(q, steps, time.Duration(steps)*step)
		}
		serve(now)
		flow := traffic.Uint32N(6)
		arrivals[flow%3]++
		q.Enqueue(Packet{Flow: flow, Class: int(flow % 3), Size: typicalSize, Arrival: now, Label: traffic.Float32()})
	}
	for class, n := range arrivals {
		figures[class] /= n
	}
	figures[3] /= sent
	return figures
}

func TestSmallChangesOfRateMatterNoMoreThanTheSeed(t *testing.T) {
	for name, config := range everyKindOfQueue() {
		rates := [2]Rate{config.Rate, config.Rate + config.Rate/10_000}
		changes := map[string]func(*Queue, int, time.Duration){
			"SetRate": func(q *Queue, step int, now time.Duration) { q.SetRate(rates[step%2], now) },
			"Reconfigure": func(q *Queue, step int, now time.Duration) {
				changed := config
				changed.Rate = rates[step%2]
				if err := q.Reconfigure(changed, now, nil); err != nil {
					t.Fatal(err)
				}
			},
		}

		steady := overload(t, config, 0, nil)
		var bySeed [4]float64
		for seed := range uint64(5) {
			for i, figure := range overload(t, config, 1+seed, nil) {
				bySeed[i] = max(bySeed[i], math.Abs(figure-steady[i]))
			}
		}
		for method, change := range changes {
			for i, figure := range overload(t, config, 0, change) {
				if !(math.Abs(figure-steady[i]) <= bySeed[i]) {
					t.Errorf("%s, %s: figure %d moved from %.4g to %.4g, and by at most %.2g with the seed", name, method, i, steady[i], figure, bySeed[i])
				}
			}
		}
	}
}

// Whatever a change forgot would show in the packets that are dropped afterwards.
func TestChangeThatIsUndoneAtOnceLeavesNoTrace(t *testing.T) {
	for name, config := range everyKindOfQueue() {
		steady := overload(t, config, 0, nil)
		for what, edit := range map[string]func(*Config){
			"rate":  func(c *Config) { c.Rate *= 2 },
			"limit": func(c *Config) { c.Limit = 7 },
			"ratio": func(c *Config) { c.Loss = []float64{8, 4, 2} },
			"ECN":   func(c *Config) { c.ECN = true },
			"guarantee": func(c *Config) {
				if c.Guarantees != nil {
					c.Guarantees = []Guarantee{{MaxLoss: 0.1, MaxDelay: time.Second}, {}, {MinShare: 0.1}}
				} else if c.Properties().KeepsGuarantees {
					c.Guarantees = []Guarantee{{MaxDelay: time.Second}, {}, {}}
				}
			},
		} {
			other := config
			edit(&other)
			got := overload(t, config, 0, func(q *Queue, _ int, now time.Duration) {
				for _, c := range []Config{other, config} {
					if err := q.Reconfigure(c, now, nil); err != nil {
						t.Fatal(err)
					}
				}
			})
			for i := range got {
				if !(math.Abs(got[i]-steady[i]) <= 1e-5*steady[i]) {
					t.Errorf("%s, %s: got %v, want %v", name, what, got, steady)
					break
				}
			}
		}
	}
}

func TestSetRateDerivesWhatNewWould(t *testing.T) {
	for name, config := range everyKindOfQueue() {
		config.Rate, config.Guarantees = 0, nil
		q := mustNew(t, config, nil)
		for _, rate := range []Rate{1, 100 * Gbit, 300 * Kbit, maxRate, 40 * Mbit} {
			q.SetRate(rate, 0)
			config.Rate = rate
			if want := mustNew(t, config, nil); !reflect.DeepEqual(q.config, want.config) || q.Limit() != want.buffer.limit {
				t.Errorf("%s at %v:\ngot  %+v\nwant %+v", name, rate, q.config, want.config)
			}
		}
	}
}

func TestSetRateBringsSettingsIntoRangeAndBack(t *testing.T) {
	for _, config := range []Config{
		{LimitTime: 10 * time.Millisecond},
		{RED: RED{Min: 500, Max: 1000}},
		{RED: RED{Min: 500}},
		{Discipline: "pepd", PEPD: PEPD{Low: 500, High: 1000}},
		{Discipline: "pepd", PEPD: PEPD{Low: 500}},
		{Discipline: "codel", CoDel: CoDel{Interval: 20 * time.Millisecond}},
		{Discipline: "fq_codel", FQCoDel: FQCoDel{CoDel: CoDel{Interval: 20 * time.Millisecond}}},
	} {
		config.Loss, config.Rate = []float64{1, 2}, Gbit
		q := mustNew(t, config, nil)
		for _, rate := range []Rate{10 * Kbit, maxRate} {
			if q.SetRate(rate, 0); q.config.Validate() != nil {
				t.Errorf("%+v at %v: %v", config, rate, q.config.Validate())
			}
		}
		if q.SetRate(Gbit, 0); !reflect.DeepEqual(q.config, config.WithDefaults()) {
			t.Errorf("%+v came back as %+v", config, q.config)
		}
	}
}

func TestPacketOnTheLinkFinishesAtTheNewRate(t *testing.T) {
	q := mustNew(t, Config{Loss: []float64{1}, Rate: 100}, nil)
	q.Enqueue(Packet{Size: 1250}) // 100 s at this rate
	q.Enqueue(Packet{Size: 1250})
	q.Dequeue(0)

	q.SetRate(0, 50*time.Second)
	q.SetRate(0, time.Minute)
	if _, due := q.Next(); due || q.Serve(time.Hour) != nil {
		t.Error("a paused link sends")
	}
	q.SetRate(Gbit, time.Hour)
	if next, _ := q.Next(); (next - time.Hour - 5*time.Microsecond).Abs() > 1 {
		t.Errorf("half of the packet takes %v at 1Gbit, want 5µs", next-time.Hour)
	}
}

func serveAll(q *Queue, now time.Duration) (sent int) {
	for q.Serve(now) != nil {
		sent++
	}
	return sent
}

func TestCallerThatIsLateIsOwedBytesAndNotTime(t *testing.T) {
	q := mustNew(t, Config{Discipline: "fifo", Loss: []float64{1}, Rate: 8 * Mbit}, nil)
	for range 100 {
		q.Enqueue(Packet{Size: 1000})
	}
	const now = 9500 * time.Microsecond
	q.SetRate(Gbit, now)
	if sent := serveAll(q, now); sent != 10 {
		t.Errorf("%d packets of 1 ms each left in %v", sent, now)
	}
}

func TestPausedLinkFillsToItsLimit(t *testing.T) {
	for _, trigger := range []string{tailTrigger, redTrigger, pieTrigger, pi2Trigger} {
		q := mustNew(t, Config{Loss: []float64{1}, Rate: 40 * Mbit, Trigger: trigger, Limit: 2000}, func(_ Packet, cause Cause) {
			if cause != Overflow {
				t.Fatalf("%s: an early drop", trigger)
			}
		})
		q.SetRate(0, 0)
		for i := range 2100 {
			q.Enqueue(Packet{Size: 1000, Arrival: time.Duration(i) * time.Millisecond})
		}
		if q.Len() != 2000 {
			t.Errorf("%s: %d packets wait", trigger, q.Len())
		}
	}
}

// On a very slow link, what a discipline plans for lies many seconds ahead.
func TestDropsBeginSoonAfterAStepUp(t *testing.T) {
	for _, config := range []Config{{Discipline: "codel"}, {Discipline: "fq_codel"}, {Trigger: pi2Trigger}} {
		config.Loss, config.Rate, config.Limit = []float64{1}, Kbit, 10_000
		drops := 0
		q := mustNew(t, config, func(Packet, Cause) { drops++ })
		for range 6 {
			q.Enqueue(Packet{Size: 1000})
		}
		const step = 17 * time.Second
		serveAll(q, step)
		q.Enqueue(Packet{Size: 1000, Arrival: step - 10*time.Millisecond})
		q.SetRate(40*Mbit, step)

		// The new packets come at once, so that the wait never falls below the target.
		for range 500 {
			q.Enqueue(Packet{Size: 1000, Arrival: step - 10*time.Millisecond})
		}
		drops = 0
		for now := step; now < step+200*time.Millisecond; now += 190 * time.Microsecond {
			q.Dequeue(now)
			q.Enqueue(Packet{Size: 1000, Arrival: now})
		}
		if drops == 0 {
			t.Errorf("%s%s: no drop in 200 ms of overload", config.Discipline, config.Trigger)
		}
	}
}

func TestRatioInAnotherScaleDropsTheSame(t *testing.T) {
	config := Config{Loss: []float64{1, 2, 4}, Rate: 4 * Mbit}
	got := overload(t, config, 0, func(q *Queue, step int, now time.Duration) {
		scaled, scale := config, float64(1+step%2*1023)
		scaled.Loss = []float64{scale, 2 * scale, 4 * scale}
		if err := q.Reconfigure(scaled, now, nil); err != nil {
			t.Fatal(err)
		}
	})
	if want := overload(t, config, 0, nil); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestHistoryKeepsItsLatestArrivalsWhenItsSpanChanges(t *testing.T) {
	h := lossHistory{classes: make([]classLoss, 2)}
	var arrivals []int
	known := 0 // how many of them it should count
	for _, span := range []int{5, 3, 8, 1, 4} {
		h.setSpan(span)
		for i := range 6 {
			class := len(arrivals) % 3 % 2
			h.arrive(class)
			h.drop(class)
			arrivals, known = append(arrivals, class), min(known+1, span)

			var want [2]classLoss
			for _, class := range arrivals[len(arrivals)-known:] {
				want[class].arrivals++
				want[class].drops++
			}
			if !slices.Equal(h.classes, want[:]) {
				t.Fatalf("span %d, arrival %d: got %v, want %v", span, i, h.classes, want)
			}
		}
	}
}

// allocatedBy returns the bytes that a function allocates. The least of three runs leaves out the runtime's own.
func allocatedBy(prepare func() func()) uint64 {
	least := uint64(math.MaxUint64)
	for range 3 {
		run := prepare()
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		run()
		runtime.ReadMemStats(&after)
		least = min(least, after.TotalAlloc-before.TotalAlloc)
	}
	return least
}

func TestReservedQueueAllocatesNeitherForPacketsNorForRates(t *testing.T) {
	for name, config := range everyKindOfQueue() {
		config.Rate = 50 * Mbit
		bytes := allocatedBy(func() func() {
			q := mustNew(t, config, func(Packet, Cause) {})
			q.Reserve()
			return func() {
				for i := range 3000 {
					if i%500 == 499 {
						q.SetRate(config.Rate*Rate(i/500%3)/2, 0)
						q.Reserve()
					}
					q.Enqueue(Packet{Flow: uint32(i), Class: i % 3, Size: 100, Message: uint64(i)})
				}
			}
		})
		if bytes != 0 {
			t.Errorf("%s allocated %d bytes", name, bytes)
		}
	}
}

func TestNearlyIdleQueueTakesLittleMemory(t *testing.T) {
	for name, config := range everyKindOfQueue() {
		config.Rate = 10 * Gbit
		bytes := allocatedBy(func() func() {
			return func() {
				q := mustNew(t, config, nil)
				for i := range 1000 {
					now := time.Duration(i) * time.Millisecond
					q.Enqueue(Packet{Flow: uint32(i % 3), Class: i % 3, Size: 500, Arrival: now, Message: uint64(1 + i/2), EndsMessage: i%2 == 1})
					q.Dequeue(now)
				}
			}
		})
		if bytes > 32<<10 {
			t.Errorf("%s took %d bytes", name, bytes)
		}
	}
}

func TestGrowingTableForgetsNoMoreThanAFullOne(t *testing.T) {
	full, growing := newTable[int](256, time.Second), newGrowingTable[int](256, time.Second)
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 20_000 {
		key, now := 1+random.Uint64N(uint64(1+i/40)), time.Duration(i)*time.Millisecond
		want, _ := full.find(key, now)
		got, _ := growing.find(key, now)
		if *got != *want {
			t.Fatalf("step %d: got %+v, want %+v", i, *got, *want)
		}
		got.used, got.value, want.used, want.value = now, i, now, i
	}
}

// told notes what a registered discipline hears of changes.
type told struct {
	scripted
	heard *[]string
}

func (d *told) Configure(s struct{ N int }, c Config) {
	*d.heard = append(*d.heard, fmt.Sprint("configure ", s.N, " ", c.Rate, " ", c.Delay))
}

func TestWhatARegisteredDisciplineHearsOfChanges(t *testing.T) {
	defer func(before []disciplineKind) { disciplines = before; delete(customDefaults, "told") }(disciplines)
	var heard []string
	var hasConfigure bool
	Register(Definition[struct{ N int }]{Name: "told", New: func(s struct{ N int }, c Config, _ *rand.Rand) Discipline {
		if heard = append(heard, fmt.Sprint("new ", s.N, " ", c.Rate)); hasConfigure {
			return &told{heard: &heard}
		}
		return new(scripted)
	}})

	for has, want := range map[bool][]string{
		true:  {"new 0 1Mbit", "configure 0 1Mbit [1]", "configure 0 2Mbit [1]", "configure 0 1Mbit [1]", "configure 7 1Mbit [1]"},
		false: {"new 0 1Mbit", "new 7 1Mbit"},
	} {
		heard, hasConfigure = nil, has
		config := Config{Discipline: "told", Loss: []float64{1}, Rate: Mbit}
		q := mustNew(t, config, nil)
		q.Enqueue(Packet{ID: 9})
		q.SetRate(2*Mbit, 0)
		for n := range 2 {
			config.Custom = map[string]any{"told": struct{ N int }{7 * n}}
			if err := q.Reconfigure(config, 0, nil); err != nil {
				t.Fatal(err)
			}
		}
		if p, _ := q.Dequeue(0); p.ID != 9 || !slices.Equal(heard, want) {
			t.Errorf("it sent %+v and heard %q, want %q", p, heard, want)
		}
	}
}
