package aqm

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestLimitInBytesHoldsForAnyMixOfSizes(t *testing.T) {
	const limit = 20_000 // bytes, which is 16 ms
	configs := map[string]Config{
		"guarantees": {LimitBytes: limit, Guarantees: []Guarantee{{MaxDelay: 5 * time.Millisecond, MaxLoss: 0.1}, {MinShare: 0.1}}},
		"a time":     {LimitTime: 16 * time.Millisecond},
	}
	for _, name := range disciplineNames() {
		configs[name] = Config{Discipline: name, LimitBytes: limit}
	}

	for name, config := range configs {
		config.Loss, config.Rate = []float64{1, 4}, 10*Mbit
		random, queued, most := rand.New(rand.NewPCG(1, 2)), 0, 0
		q, err := New(config, random, func(p Packet, _ Cause) { queued -= p.Size })
		if err != nil {
			t.Fatal(name, err)
		}
		for i := range 600 {
			// The victims tend to be the small packets of the worse class.
			p := Packet{Class: 1, Size: smallSize, Arrival: time.Duration(i) * 50 * time.Microsecond}
			if i > 100 && random.IntN(2) == 0 {
				p.Class, p.Size = 0, fullSize
			}
			for sent, ok := q.Dequeue(p.Arrival); ok; sent, ok = q.Dequeue(p.Arrival) {
				queued -= sent.Size
			}
			queued += p.Size
			q.Enqueue(p)
			most = max(most, queued)
		}
		if most > limit || most < limit/4 && !config.Properties().NeedsLabels {
			t.Errorf("%s: held up to %d bytes, with a limit of %d", name, most, limit)
		}
	}
}
