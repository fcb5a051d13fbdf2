package aqm

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/prorata-router/prorata/dscp"
)

// A bench drives a queue with arbitrary traffic and keeps its own books.
type bench struct {
	*Queue
	config   Config
	traffic  *rand.Rand // much cheaper than a draw for each field of each packet
	now      time.Duration
	nextID   uint32
	waiting  map[uint32]Packet
	nextOut  map[int]uint32
	countIn  []float64 // by class
	countOut []float64
}

func drawConfig(t *rapid.T, discipline string, classes int) Config {
	kind, _ := findDiscipline(discipline)
	config := Config{
		Discipline: discipline,
		Loss:       rapid.SliceOfN(rapid.Float64Range(0.1, 10), classes, classes).Draw(t, "loss"),
		Rate:       rapid.SampledFrom([]Rate{0, Mbit, 40 * Mbit}).Draw(t, "rate"),
		Limit:      rapid.IntRange(1, 20).Draw(t, "limit"),
		Trigger:    rapid.SampledFrom(kind.triggers).Draw(t, "trigger"),
		RED:        RED{Weight: rapid.Float64Range(0.01, 1).Draw(t, "weight")},
		EPLD:       EPLD{Last: rapid.SampledFrom([]int{1, 4, AllPackets}).Draw(t, "last")},
		PLR:        PLR{History: rapid.SampledFrom([]int{1, 10, AllPackets}).Draw(t, "history")},
		PIE:        PIE{Target: time.Millisecond},
		CoDel:      CoDel{Target: time.Millisecond, Interval: 2 * time.Millisecond},
		FQCoDel:    FQCoDel{CoDel: CoDel{Target: time.Millisecond, Interval: 2 * time.Millisecond}, Flows: 4},
		ECN:        rapid.Bool().Draw(t, "ECN"),
		MaxCount:   rapid.SampledFrom([]float64{1, 16, MaxCount}).Draw(t, "max count"),
	}
	if kind.KeepsGuarantees && config.Rate != 0 && rapid.Bool().Draw(t, "guarantees") {
		for range config.Loss {
			config.Guarantees = append(config.Guarantees, Guarantee{
				MaxLoss:  rapid.SampledFrom([]float64{0, 0.01}).Draw(t, "max loss"),
				MaxDelay: rapid.SampledFrom([]time.Duration{0, 13 * time.Millisecond, time.Second}).Draw(t, "max delay"),
				MinShare: rapid.SampledFrom([]float64{0, 0.2}).Draw(t, "min share"),
			})
		}
	}
	return config
}

func newBench(t *rapid.T, discipline string) *bench {
	config := drawConfig(t, discipline, rapid.IntRange(1, 5).Draw(t, "classes"))
	b := &bench{
		traffic:  rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "traffic"), 0)),
		config:   config.WithDefaults(),
		waiting:  map[uint32]Packet{},
		nextOut:  map[int]uint32{},
		countIn:  make([]float64, len(config.Loss)),
		countOut: make([]float64, len(config.Loss)),
	}
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
	var err error
	if b.Queue, err = New(config, random, func(p Packet, _ Cause) { b.leave(t, p) }); err != nil {
		t.Fatal(err)
	}
	return b
}

func (b *bench) leave(t *rapid.T, p Packet) {
	was, ok := b.waiting[p.ID]
	if !ok {
		t.Fatalf("packet %d left twice", p.ID)
	}
	if was.Class != p.Class || was.Size != p.Size || was.Arrival != p.Arrival {
		t.Fatalf("%+v became %+v", was, p)
	}
	if was.ECN != p.ECN && (!b.config.ECN || was.ECN == NotECT || p.ECN != CE) {
		t.Fatalf("%+v became %+v", was, p)
	}
	delete(b.waiting, p.ID)
}

func (b *bench) burst(t *rapid.T) {
	for range rapid.IntRange(1, 30).Draw(t, "packets") {
		p := Packet{
			ID:      b.nextID,
			Flow:    b.traffic.Uint32N(4),
			Class:   b.traffic.IntN(len(b.config.Loss)),
			Size:    60 + b.traffic.IntN(1455),
			Count:   []float64{1, 1, 1.5, 7, 300}[b.traffic.IntN(5)],
			Arrival: b.now,
			ECN:     ECN(b.traffic.IntN(4)),
			Label:   []float32{-3, 0, 1, 5, float32(math.NaN()), float32(math.Inf(1))}[b.traffic.IntN(6)],
			Message: b.traffic.Uint64N(4),
		}
		b.nextID++
		b.waiting[p.ID] = p
		b.countIn[p.Class] += p.Count
		b.Enqueue(p)
	}
}

func (b *bench) serve(t *rapid.T) {
	b.now += rapid.SampledFrom([]time.Duration{0, 200 * time.Microsecond, 10 * time.Millisecond, 2 * time.Second}).Draw(t, "pause")
	for p, ok := b.Dequeue(b.now); ok; p, ok = b.Dequeue(b.now) {
		line := b.lineOf(b.waiting[p.ID])
		b.leave(t, p)
		b.countOut[p.Class] += p.Count
		switch {
		case p.ID < b.nextOut[line]:
			t.Fatalf("packet %d left after packet %d", p.ID, b.nextOut[line]-1)
		case !(p.Count >= 1 && p.Count <= b.config.MaxCount):
			t.Fatalf("count %v does not fit the link", p.Count)
		case p.Departure < p.Arrival || p.Departure > b.now:
			t.Fatalf("%+v left at %v", p, b.now)
		}
		b.nextOut[line] = p.ID + 1
	}
}

// lineOf tells apart the packets that the discipline need not keep in order.
func (b *bench) lineOf(arrived Packet) int {
	if b.config.hasGuarantees() {
		return arrived.Class
	}
	switch b.config.Discipline {
	case "eds", "erratic":
		return arrived.Class
	case "fq_codel":
		return int(arrived.Flow)
	case "dualpi2":
		return int(arrived.ECN & ECT1)
	default:
		return 0
	}
}

func (b *bench) repeat(t *rapid.T, check func(*rapid.T)) {
	t.Repeat(map[string]func(*rapid.T){"burst": b.burst, "serve": b.serve, "": check})
}

func TestPacketsAreConserved(t *testing.T) {
	for _, discipline := range disciplineNames() {
		t.Run(discipline, rapid.MakeCheck(func(t *rapid.T) {
			b := newBench(t, discipline)
			b.repeat(t, func(t *rapid.T) {
				if b.Len() != len(b.waiting) || b.Len() > b.config.Limit {
					t.Fatalf("%d packets queued, %d unaccounted for, limit %d", b.Len(), len(b.waiting), b.config.Limit)
				}
			})
		}))
	}
}

func TestEPLDConservesCounts(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b := newBench(t, "epld")
		e := b.discipline.(*epld)
		b.repeat(t, func(t *rapid.T) {
			for i, class := range e.classes {
				queued := e.backlog[i]
				for s := e.buffer.first; s != none; s = e.buffer.links[s].after {
					queued += e.vc(s)[i]
				}
				if class.virtualLength != queued {
					t.Fatalf("class %d: VL is %v, but the queue and Backlog hold %v", i, class.virtualLength, queued)
				}
				if found := b.countOut[i] + queued + class.accumulate.count + class.accumulate.forgiven; found != b.countIn[i] {
					t.Fatalf("class %d: %v came in, %v found", i, b.countIn[i], found)
				}
			}
		})
	})
}

func TestOtherDisciplinesPassCountsOn(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b := newBench(t, rapid.SampledFrom([]string{"fifo", "red", "pie", "wred", "plr", "debt", "eds", "pepd", "surf", "codel", "fq_codel", "dualpi2", "erratic"}).Draw(t, "discipline"))
		b.repeat(t, func(t *rapid.T) {
			for i, accumulate := range b.relay {
				found := b.countOut[i] + accumulate.count + accumulate.forgiven
				for s := b.buffer.first; s != none; s = b.buffer.links[s].after {
					if p := b.buffer.packets[s]; p.Class == i {
						found += p.Count
					}
				}
				if found != b.countIn[i] {
					t.Fatalf("class %d: %v came in, %v found", i, b.countIn[i], found)
				}
			}
		})
	})
}

// Under epld-path counts are conserved in the mean, flow by flow.
func TestEPLDPathConservesEachFlowsCounts(t *testing.T) {
	for _, trigger := range []string{"red", "tail"} {
		random := rand.New(rand.NewPCG(3, 4))
		var in []Packet
		var countIn, countOut [4]float64
		for i := range 200_000 {
			flow := random.IntN(4) // two classes, each with a fresh flow and a worn one
			p := Packet{Flow: uint32(flow), Class: flow % 2, Count: 1 + float64(flow/2), Size: 500}
			p.Arrival = time.Duration(i) * 80 * time.Microsecond
			in = append(in, p)
			countIn[flow] += p.Count
		}
		out, _ := crossLink(t, Config{Loss: []float64{1, 2}, Rate: 40 * Mbit, Trigger: trigger}, in, random)
		for _, p := range out {
			countOut[p.Flow] += p.Count
		}
		for flow := range countIn {
			near(t, trigger+": counts out", countOut[flow], countIn[flow], 0.01)
		}
	}
}

// Rounding to DSCP's levels makes some counts large, and those then outgrow the
// carrier. Cut off there, a third of the worst class's would be gone by hop six.
func TestEPLDPathConservesCountsThatOutgrowTheCarrier(t *testing.T) {
	const sent = 40_000 // by each class
	random := rand.New(rand.NewPCG(5, 6))
	carrier, err := dscp.NewCarrier(3)
	if err != nil {
		t.Fatal(err)
	}
	var packets []Packet
	for i := range 3 * sent {
		packets = append(packets, Packet{Flow: uint32(i % 3), Class: i % 3, Count: 1, Size: 1500, Arrival: time.Duration(i) * 260 * time.Microsecond})
	}
	for _, rate := range []Rate{42, 39, 36, 33, 30, 28} {
		packets, _ = crossLink(t, Config{Loss: []float64{1, 2, 4}, Rate: rate * Mbit, MaxCount: dscp.MaxCount}, packets, random)
		for i := range packets {
			p := &packets[i]
			_, p.Count, _ = carrier.Decode(carrier.Encode(p.Class, p.Count, random.Float64()))
			p.Arrival = p.Departure
		}
	}

	var counts, delivered [3]float64
	for _, p := range packets {
		counts[p.Class] += p.Count
		delivered[p.Class]++
	}
	for _, count := range counts {
		near(t, "counts after six hops", count, sent, 0.03)
	}
	near(t, "loss of the worst class over the best's", (sent-delivered[2])/(sent-delivered[0]), 4, 0.02)
}

func TestIdleClassComesBackWithoutDebt(t *testing.T) {
	for _, discipline := range []string{"fifo", "epld"} {
		config := Config{Discipline: discipline, Trigger: "tail", Loss: []float64{1}, Rate: Mbit, Limit: 1, MaxCount: 4}
		in := make([]Packet, 100, 101)
		in = append(in, Packet{Arrival: time.Minute})
		for i := range in {
			in[i].Size = 500
		}
		out, _ := crossLink(t, config, in, rand.New(rand.NewPCG(1, 2)))
		if last := out[len(out)-1]; last.Arrival != time.Minute || last.Count != 1 {
			t.Errorf("%s: after a minute's pause came %+v, want a count of 1", discipline, last)
		}
	}
}

func TestSpreaderKeepsEachProbabilityAndTheSum(t *testing.T) {
	const rounds = 100_000
	chances := []float64{0.05, 0.9, 0.25, 0.6, 0.2} // a whole number a round: the worst case for locking on
	random := rand.New(rand.NewPCG(1, 2))

	var s spreader
	var sum, total float64
	drops := make([]float64, len(chances))
	for range rounds {
		for i, chance := range chances {
			sum += chance
			if s.draw(chance, random) {
				drops[i]++
				total++
			}
			if math.Abs(total-sum) > 1.001 {
				t.Fatalf("%v drops for a sum of %v", total, sum)
			}
		}
	}
	for i, chance := range chances {
		near(t, "share dropped", drops[i]/rounds, chance, 4*math.Sqrt((1-chance)/chance/rounds))
	}
}
