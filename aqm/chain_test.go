package aqm

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/prorata-router/prorata/dscp"
)

// A setUp is a chain of links in virtual time, with the paper's settings:
// 500-byte packets, 100 packets of buffer, and exponential on-off sources.
type setUp struct {
	links   []Rate
	through [3]Rate // by class
	across  Rate    // enters before each link and leaves after it
	seconds int
}

var (
	setUpA = setUp{links: mbit(40), through: [3]Rate(mbit(15, 15, 15)), seconds: 40}
	setUpB = setUp{links: mbit(40), through: [3]Rate(mbit(20, 20, 20)), seconds: 40}
	setUpC = setUp{links: mbit(40), through: [3]Rate(mbit(21, 21, 1)), seconds: 80}
	setUpD = setUp{links: mbit(40, 35, 30), through: [3]Rate(mbit(15, 15, 15)), seconds: 40}
	setUpE = setUp{links: mbit(40, 40, 40), through: [3]Rate(mbit(2, 2, 2)), across: 42 * Mbit, seconds: 40}
)

func mbit(rates ...Rate) []Rate {
	for i := range rates {
		rates[i] *= Mbit
	}
	return rates
}

const (
	warmUp     = 2 * time.Second
	throughID  = 0
	acrossID   = 1
	meanPeriod = 500 * time.Microsecond // on and off alike
)

type outcome struct {
	loss      [3]float64 // end to end, by class
	meanQueue float64    // at the first link
}

func (o outcome) bronzeOverGold() float64 { return o.loss[2] / o.loss[0] }

// run sends the traffic down the chain. With coarse, counts cross each link in
// the dscp carrier.
func (s setUp) run(t *testing.T, config Config, coarse bool) outcome {
	t.Helper()
	random := rand.New(rand.NewPCG(1, 2))
	end := warmUp + time.Duration(s.seconds)*time.Second
	config.Limit = 100
	if config.Loss == nil {
		config.Loss = []float64{1, 2, 4}
	}
	carrier, err := dscp.NewCarrier(3)
	if err != nil {
		t.Fatal(err)
	}
	if coarse {
		config.MaxCount = dscp.MaxCount
	}

	var packets []Packet
	for class, rate := range s.through {
		packets = appendOnOff(packets, Packet{ID: throughID, Class: class}, rate, end, random)
	}
	// From here on, Flow's top bit marks the packets that count.
	const counted = 1 << 31
	var sent, delivered [3]float64
	for i, p := range packets {
		if p.Arrival >= warmUp {
			packets[i].Flow |= counted
			sent[p.Class]++
		}
	}

	var result outcome
	for hop, rate := range s.links {
		for class := range 3 {
			packets = appendOnOff(packets, Packet{ID: acrossID, Flow: 32, Class: class}, s.across/3, end, random)
		}
		config.Rate = rate
		var meanQueue float64
		packets, meanQueue = crossLink(t, config, packets, random)
		if hop == 0 {
			result.meanQueue = meanQueue
		}
		packets = slices.DeleteFunc(packets, func(p Packet) bool { return p.ID == acrossID })
		for i := range packets {
			p := &packets[i]
			p.Arrival = p.Departure
			if coarse {
				_, p.Count, _ = carrier.Decode(carrier.Encode(p.Class, p.Count, random.Float64()))
			}
		}
	}

	for _, p := range packets {
		if p.Flow&counted != 0 {
			delivered[p.Class]++
		}
	}
	for class := range result.loss {
		result.loss[class] = 1 - delivered[class]/sent[class]
	}
	return result
}

// appendOnOff adds the packets of ten on-off sources with the given total rate.
func appendOnOff(packets []Packet, p Packet, rate Rate, end time.Duration, random *rand.Rand) []Packet {
	const sources = 10
	if rate == 0 {
		return packets
	}
	p.Size, p.Count = typicalSize, 1
	gap := typicalSize / (2 * rate / sources).Bytes(time.Nanosecond) // at the peak rate
	period := func() float64 { return random.ExpFloat64() * float64(meanPeriod) }

	for range sources {
		untilNext := gap * random.Float64() // of time spent on
		for now := 0.0; now < float64(end); now += period() {
			on := period()
			for ; untilNext < on; untilNext += gap {
				p.Arrival = time.Duration(now + untilNext)
				packets = append(packets, p)
			}
			untilNext -= on
			now += on
		}
		p.Flow++
	}
	return packets
}

// crossLink returns the packets that get through one queue.
func crossLink(t *testing.T, config Config, in []Packet, random *rand.Rand) (out []Packet, meanQueue float64) {
	t.Helper()
	q, err := New(config, random, func(Packet, Cause) {})
	if err != nil {
		t.Fatal(err)
	}
	serve := func(now time.Duration) {
		for p, ok := q.Dequeue(now); ok; p, ok = q.Dequeue(now) {
			out = append(out, p)
		}
	}

	slices.SortFunc(in, func(a, b Packet) int { return cmp.Compare(a.Arrival, b.Arrival) })
	for _, p := range in {
		serve(p.Arrival)
		meanQueue += float64(q.Len()) / float64(len(in))
		q.Enqueue(p)
	}
	serve(time.Hour)
	return out, meanQueue
}
