package aqm

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// A loadedQueue is offered 1.25 times its link's rate, so that a fifth of the
// arrivals cost a drop.
type loadedQueue struct {
	*Queue
	random *rand.Rand
	now    time.Duration
	sent   uint64
}

func newLoadedQueue(b *testing.B, discipline string, limit int) *loadedQueue {
	b.Helper()
	random := rand.New(rand.NewPCG(1, 2))
	config := Config{Discipline: discipline, Loss: []float64{1, 2, 4}, Delay: []float64{4, 2, 1}, Rate: Gbit, Limit: limit}
	config.PIE.Target = time.Duration(limit) * time.Microsecond
	q, err := New(config, random, func(Packet, Cause) {})
	if err != nil {
		b.Fatal(err)
	}
	l := &loadedQueue{Queue: q, random: random}
	l.run(4_000_000) // long enough to fill, and to scatter the packets in memory
	return l
}

// run returns the nanoseconds that a packet took.
func (l *loadedQueue) run(packets int) float64 {
	start := time.Now()
	for range packets {
		l.now += 3200 * time.Nanosecond
		l.sent++
		l.Dequeue(l.now)
		lot := l.random.Uint32()
		l.Enqueue(Packet{
			Flow: lot >> 16, Class: int(lot % 3), Size: 500, Arrival: l.now,
			Message: 1 + l.sent/4, EndsMessage: l.sent%4 == 3, Label: float32(lot),
		})
	}
	return float64(time.Since(start)) / float64(packets)
}

// BenchmarkDiscipline measures a packet's way in and out of an overloaded
// queue, with limits of 100 and 100,000 in turn, and reports the medians.
func BenchmarkDiscipline(b *testing.B) {
	for _, discipline := range disciplineNames() {
		b.Run(discipline, func(b *testing.B) {
			short, long := newLoadedQueue(b, discipline, 100), newLoadedQueue(b, discipline, 100_000)
			const packets = 200_000
			shortCosts, longCosts := make([]float64, 0, 1000), make([]float64, 0, 1000)

			b.ReportAllocs()
			for b.Loop() {
				shortCosts, longCosts = append(shortCosts, short.run(packets)), append(longCosts, long.run(packets))
			}
			median := func(costs []float64) float64 { return slices.Sorted(slices.Values(costs))[len(costs)/2] }
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(shortCosts), "ns/short")
			b.ReportMetric(median(longCosts), "ns/long")
			b.ReportMetric(median(longCosts)/median(shortCosts), "long/short")
			b.ReportMetric(float64(long.Len()), "queued")
		})
	}
}

// BenchmarkSetRate measures a change of rate under the default queue of a file.
func BenchmarkSetRate(b *testing.B) {
	q, err := New(Config{Loss: []float64{1, 2, 4}, Rate: 40 * Mbit, Trigger: pi2Trigger}, nil, nil)
	if err != nil {
		b.Fatal(err)
	}
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		q.SetRate(Rate(20+i%40)*Mbit, time.Duration(i))
	}
}
