package aqm

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// A modelPLR keeps every arrival and every queued packet in plain slices.
type modelPLR struct {
	loss     []float64
	history  int
	arrivals []int // their classes
	victims  []int // by arrival; -1 for none
	queue    []Packet
}

func (m *modelPLR) normalisedLoss(class int) float64 {
	var arrivals, drops float64
	for i := range m.arrivals {
		if m.history != AllPackets && i < len(m.arrivals)-m.history {
			continue
		}
		if m.arrivals[i] == class {
			arrivals++
		}
		if m.victims[i] == class {
			drops++
		}
	}
	if arrivals == 0 {
		return 0
	}
	return drops / (m.loss[class] * arrivals)
}

func (m *modelPLR) enqueue(p Packet, limit int) (dropped []uint32) {
	m.arrivals, m.victims, m.queue = append(m.arrivals, p.Class), append(m.victims, -1), append(m.queue, p)
	if len(m.queue) <= limit {
		return nil
	}
	victim := 0
	for i, candidate := range m.queue {
		own, best := m.normalisedLoss(candidate.Class), m.normalisedLoss(m.queue[victim].Class)
		if own < best || own == best && m.loss[candidate.Class] >= m.loss[m.queue[victim].Class] {
			victim = i
		}
	}
	m.victims[len(m.victims)-1], dropped = m.queue[victim].Class, []uint32{m.queue[victim].ID}
	m.queue = slices.Delete(m.queue, victim, victim+1)
	return dropped
}

func TestPLRAgainstAModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		limit := rapid.IntRange(1, 6).Draw(t, "limit")
		model := modelPLR{loss: []float64{2, 4, 1}, history: rapid.SampledFrom([]int{1, 3, 8, AllPackets}).Draw(t, "history")}
		var dropped []uint32
		config := Config{Discipline: "plr", Loss: model.loss, Limit: limit, PLR: PLR{History: model.history}}
		q, err := New(config, nil, func(p Packet, _ Cause) { dropped = append(dropped, p.ID) })
		if err != nil {
			t.Fatal(err)
		}

		for id, class := range rapid.SliceOfN(rapid.IntRange(-1, 2), 20, 200).Draw(t, "arrivals, or -1 to serve") {
			if class < 0 {
				q.Dequeue(0)
				model.queue = model.queue[min(1, len(model.queue)):]
				continue
			}
			p := Packet{ID: uint32(id), Class: class}
			dropped = nil
			q.Enqueue(p)
			if want := model.enqueue(p, limit); !slices.Equal(dropped, want) {
				t.Fatalf("arrival %d dropped %v, want %v", id, dropped, want)
			}
		}
	})
}

func TestDebtGuards(t *testing.T) {
	// Class 1 is absent while class 0 overflows a buffer of 10, 99 times after
	// its first. Then class 1 sends 1000 packets, each finding the given queue.
	for _, test := range []struct {
		name   string
		guards Debt
		queued int
		want   int
	}{
		{"no guards", Debt{NoRecheck: true, NoCap: true, NoHalfFull: true}, 0, 99},
		{"cap", Debt{NoRecheck: true, NoHalfFull: true}, 0, 10},
		{"recheck", Debt{NoCap: true, NoHalfFull: true}, 0, 1},
		{"half full", Debt{NoRecheck: true}, 4, 10},
		{"under half full", Debt{NoRecheck: true}, 3, 0},
	} {
		var drops [2]int
		q := mustNew(t, Config{Discipline: "debt", Loss: []float64{4, 1}, Limit: 10, Debt: test.guards}, func(p Packet, _ Cause) { drops[p.Class]++ })
		for range 110 {
			q.Enqueue(Packet{})
		}
		for range 1000 {
			for q.Len() > test.queued {
				q.Dequeue(0)
			}
			q.Enqueue(Packet{Class: 1})
		}
		if drops != [2]int{100, test.want} {
			t.Errorf("%s: drops %v, want 100 and %d", test.name, drops, test.want)
		}
	}
}

func TestEDSServesTheLongestWaitForItsDelay(t *testing.T) {
	q := mustNew(t, Config{Discipline: "eds", Loss: []float64{1, 1}, Delay: []float64{1, 4}, Rate: 8 * Kbit}, nil)
	q.Enqueue(Packet{Size: 100}) // holds the link for 100 ms
	q.Dequeue(0)
	q.Enqueue(Packet{ID: 1, Class: 1, Arrival: 20 * time.Millisecond}) // 80 / 4
	q.Enqueue(Packet{ID: 2, Class: 0, Arrival: 79 * time.Millisecond}) // 21 / 1
	q.Enqueue(Packet{ID: 3, Class: 0, Arrival: 81 * time.Millisecond}) // 19 / 1
	for _, want := range []uint32{2, 1, 3} {
		if p, _ := q.Dequeue(time.Second); p.ID != want {
			t.Errorf("served %d, want %d", p.ID, want)
		}
	}
}

// A pepdBench is a queue of 12 with thresholds of 6 and 8, whose link stays busy.
type pepdBench struct {
	*Queue
	dropped bool
}

const high, middle, low = 0, 1, 2

// newPEPDBench fills the queue to a length that counts the packet on the link.
func newPEPDBench(t *testing.T, discipline string, length int) *pepdBench {
	b := new(pepdBench)
	config := Config{Discipline: discipline, Loss: []float64{1, 2, 4}, Rate: 1, Limit: 12, PEPD: PEPD{Low: 6, High: 8}}
	b.Queue = mustNew(t, config, func(Packet, Cause) { b.dropped = true })
	for range length {
		b.Enqueue(Packet{Size: 1, Message: 1})
		b.Dequeue(0)
	}
	return b
}

func (b *pepdBench) admits(p Packet) bool {
	b.dropped = false
	b.Enqueue(p)
	return !b.dropped
}

func TestPEPDBoundaries(t *testing.T) {
	for _, test := range []struct {
		discipline string
		packet     Packet
		refusedAt  int
	}{
		{"pepd", Packet{Class: low, Message: 2}, 6},
		{"pepd", Packet{Class: low}, 6},
		{"pepd", Packet{Class: middle, Message: 2}, 7},
		{"pepd", Packet{Class: high, Message: 2}, 8},
		{"pepd", Packet{Class: low, Message: 1}, 12}, // under way
		{"epd", Packet{Class: low, Message: 2}, 8},
		{"epd", Packet{Class: high, Message: 2}, 8},
		{"ppd", Packet{Class: low, Message: 2}, 12},
	} {
		for length := 1; length <= 12; length++ {
			if got := newPEPDBench(t, test.discipline, length).admits(test.packet); got != (length < test.refusedAt) {
				t.Errorf("%s, class %d, message %d, at %d: admitted %v", test.discipline, test.packet.Class, test.packet.Message, length, got)
			}
		}
	}
}

func TestMarksDoNotLiftALowPriorityOverAHigherOne(t *testing.T) {
	config := Config{Discipline: "pepd", ECN: true, Loss: []float64{1, 2}, Rate: 1, Limit: 100, PEPD: PEPD{Low: 50, High: 60}}
	q := mustNew(t, config, func(Packet, Cause) {})
	for range 100 {
		q.Enqueue(Packet{Class: 1, ECN: ECT0})
	}
	if q.Len() != 55 {
		t.Errorf("the low priority filled the queue to %d, want 55", q.Len())
	}
}

func TestPEPDDiscardsTheRestOfAMessageUntilItEndsOrExpires(t *testing.T) {
	b := newPEPDBench(t, "pepd", 12)
	b.admits(Packet{Message: 1}) // overflows
	b.admits(Packet{Message: 2}) // is refused
	for b.Len() > 0 {
		b.Dequeue(time.Hour)
	}
	for i, step := range []struct {
		packet Packet
		want   bool
	}{
		{Packet{Message: 1}, false},
		{Packet{Message: 1, EndsMessage: true}, false},
		{Packet{Message: 1}, true},
		{Packet{Message: 2, Arrival: messageLifetime}, false},
		{Packet{Message: 2, Arrival: 2*messageLifetime + 1}, true},
	} {
		if b.admits(step.packet) != step.want {
			t.Errorf("step %d: admitted %v", i, !step.want)
		}
	}
}

func TestFloodOfKeysDoesNotDisplaceABusyOne(t *testing.T) {
	tab := newTable[int](64, time.Second)
	var i time.Duration
	allocations := testing.AllocsPerRun(1, func() {
		for end := i + 100_000; i < end; i++ {
			busy, found := tab.find(1, i)
			if i > 0 && !found {
				t.Fatalf("the busy key was lost after %d others", i)
			}
			busy.used = i + 1
			tab.find(uint64(2+i), i)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

// offer sends 500-byte packets evenly at a rate, for 20 s.
func offer(rate Rate, packet func(i int) Packet) []Packet {
	packets := make([]Packet, int(rate.Bytes(20*time.Second))/500)
	for i := range packets {
		packets[i] = packet(i)
		packets[i].Size, packets[i].Arrival = 500, time.Duration(i)*20*time.Second/time.Duration(len(packets))
	}
	return packets
}

func TestPIEHoldsItsTargetDelayAndTheRatio(t *testing.T) {
	for _, discipline := range []string{"pie", "epld", "epld-path", "plr"} {
		for _, target := range []time.Duration{2 * time.Millisecond, 15 * time.Millisecond} {
			config := Config{Discipline: discipline, Trigger: "pie", PIE: PIE{Target: target}, Loss: []float64{1, 2, 4}, Rate: 40 * Mbit}
			in := offer(50*Mbit, func(i int) Packet { return Packet{Class: i % 3} })
			out, _ := crossLink(t, config, in, rand.New(rand.NewPCG(1, 2)))

			var wait time.Duration
			lost := [3]int{len(in) / 3, len(in) / 3, len(in) / 3}
			for i, p := range out {
				lost[p.Class]--
				if i >= len(out)/2 {
					wait += p.Departure - p.Arrival
				}
			}
			near(t, discipline+" delay", wait.Seconds()/float64(len(out)/2), target.Seconds(), 0.05)
			if discipline != "pie" {
				near(t, discipline+" ratio", float64(lost[2])/float64(lost[0]), 4, 0.03)
			}
		}
	}
}

func TestPIELetsABurstThrough(t *testing.T) {
	drops := 0
	q := mustNew(t, Config{Discipline: "pie", Loss: []float64{1}, Rate: 40 * Mbit, Limit: 5000}, func(Packet, Cause) { drops++ })
	for now := time.Duration(0); now < 300*time.Millisecond; now += 50 * time.Microsecond {
		q.Dequeue(now)
		q.Enqueue(Packet{Size: 500, Arrival: now})
		if drops > 0 && now < 150*time.Millisecond {
			t.Fatalf("a drop after %v", now)
		}
	}
	if drops == 0 {
		t.Error("no drop after 300 ms at twice the rate")
	}
}

// Through a standing queue the load equals the link's rate, as when TCP has
// slowed down. So nothing is dropped, and the marks of three hops add up.
func TestMarksHoldTheRatioEndToEnd(t *testing.T) {
	for _, discipline := range []string{"epld-path", "epld", "plr", "eds", "wred"} {
		random := rand.New(rand.NewPCG(1, 2))
		packets := offer(40*Mbit, func(i int) Packet { return Packet{Class: i % 3, ECN: ECT0} })
		sent := len(packets)
		for range 3 {
			for i := range 30 {
				packets[i].Arrival = 0
			}
			for i := 30; i < len(packets); i++ {
				packets[i].Arrival = time.Duration(i-29) * 100 * time.Microsecond
			}
			config := Config{Discipline: discipline, Trigger: "red", ECN: true, Loss: []float64{1, 2, 4}, Rate: 40 * Mbit}
			packets, _ = crossLink(t, config, packets, random)
		}

		var marks [3]float64
		for _, p := range packets {
			if p.Count != 1 {
				t.Fatalf("%s: a count of %v, though nothing was lost", discipline, p.Count)
			}
			if p.ECN == CE {
				marks[p.Class]++
			}
		}
		if len(packets) != sent || marks[2] < 0.4*float64(sent)/3 {
			t.Errorf("%s: %d of %d packets came, with marks %v", discipline, len(packets), sent, marks)
		}
		near(t, discipline+" silver/gold", marks[1]/marks[0], 2, 0.04)
		near(t, discipline+" bronze/gold", marks[2]/marks[0], 4, 0.04)
	}
}

// Senders that ignore marks must lose packets, or they would fill the buffer.
func TestEveryEarlyDropperMarksAndStillShedsAnOverload(t *testing.T) {
	for _, discipline := range []string{"red", "pie", "wred", "epld", "epld-path", "eds", "debt", "pepd", "epd", "surf"} {
		random := rand.New(rand.NewPCG(1, 2))
		in := offer(44*Mbit, func(i int) Packet {
			p := Packet{ECN: ECT1, Label: random.Float32()}
			if i%2000 < 100 {
				p.Class = 1 // too scarce for PLR, so it runs up a debt
			}
			return p
		})
		for i := range in {
			in[i].Arrival -= in[i].Arrival % time.Millisecond // bursts, so that the buffer is not always full
		}
		config := Config{Discipline: discipline, ECN: true, Loss: []float64{1, 20}, Rate: 40 * Mbit}
		out, meanQueue := crossLink(t, config, in, random)

		marked := slices.ContainsFunc(out, func(p Packet) bool { return p.ECN == CE })
		if limit := float64(config.WithDefaults().Limit); !marked || meanQueue > 0.9*limit && discipline != "debt" {
			t.Errorf("%s: marked %v, with a mean queue of %.0f in %.0f", discipline, marked, meanQueue, limit)
		}
	}
}

func newTestLabeller(t *testing.T, shares ...Share) *Labeller {
	t.Helper()
	l, err := NewLabeller(shares, 100, rand.New(rand.NewPCG(1, 2)))
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func TestLabelsFollowTheUtilityAndThenTheWeight(t *testing.T) {
	l := newTestLabeller(t, Share{Weight: 2, Utility: []Segment{{2 * Mbit, 10}, {3 * Mbit, 9.5}}})
	var steep, flat, least float64
	packets := offer(10*Mbit, func(int) Packet { return Packet{} })
	for _, p := range packets {
		switch label := float64(l.Label(&p, 0, 0)); {
		case label > 9.5:
			steep++
		case label > 9:
			flat++
		default:
			least = math.Min(least, label)
		}
	}
	near(t, "share on the first piece", steep/float64(len(packets)), 0.2, 0.03)
	near(t, "share on the second", flat/float64(len(packets)), 0.3, 0.03)
	near(t, "least label", least, -(10-5)/2.0, 0.01)
}

func TestTCPLabels(t *testing.T) {
	l := newTestLabeller(t, Share{})
	sequence := uint32(math.MaxUint32 - 1_000_000) // wraps on the way
	var previous float32
	for i, p := range offer(10*Mbit, func(int) Packet { return Packet{} }) {
		if i%100 == 99 {
			if label := l.Label(&p, sequence-5000, sequence-4500); label < -0.2 {
				t.Fatalf("a retransmission got %v, of labels from 0 to -10", label)
			}
			continue
		}
		label := l.Label(&p, sequence, sequence+500)
		if label < -7 && previous < -7 {
			t.Fatalf("packets %d and %d would both be dropped at 30%% loss", i-1, i)
		}
		sequence, previous = sequence+500, label
	}

	// A flow of nothing but retransmissions is labelled like any other.
	var least float32
	for _, p := range offer(10*Mbit, func(int) Packet { return Packet{Flow: 7} }) {
		least = min(least, l.Label(&p, 1, 501))
	}
	near(t, "least label", float64(least), -10, 0.01)
}
