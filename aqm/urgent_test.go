package aqm

import (
	"math/rand/v2"
	"testing"
	"time"
)

// A burster sends some packets at once, every so often on average.
type burster struct {
	Guarantee
	packets, size int
	every         time.Duration
}

type burstOutcome struct {
	dropped     int
	longestWait time.Duration
}

// offerBursts sends each class's bursts to a link of 10 Mbit/s for 10 s. It drops nothing for want of room.
func offerBursts(t *testing.T, classes []burster) []burstOutcome {
	t.Helper()
	config := Config{Rate: 10 * Mbit, Trigger: tailTrigger, Limit: 100_000}
	for _, c := range classes {
		config.Loss, config.Guarantees = append(config.Loss, 1), append(config.Guarantees, c.Guarantee)
	}
	outcomes, next := make([]burstOutcome, len(classes)), make([]time.Duration, len(classes))
	q := mustNew(t, config, func(p Packet, _ Cause) { outcomes[p.Class].dropped++ })
	random := rand.New(rand.NewPCG(3, 4))
	for now := time.Duration(0); now < 10*time.Second; now += 100 * time.Microsecond {
		for p := q.Serve(now); p != nil; p = q.Serve(now) {
			outcomes[p.Class].longestWait = max(outcomes[p.Class].longestWait, p.Departure-p.Arrival)
		}
		for class, c := range classes {
			if now < next[class] {
				continue
			}
			next[class] = now + c.every*3/4 + time.Duration(random.Int64N(int64(c.every/2)))
			for range c.packets {
				q.Enqueue(Packet{Class: class, Size: c.size, Arrival: now})
			}
		}
	}
	for class := range classes {
		if q.TakeGuaranteeStats(class).Suspended != 0 {
			t.Fatalf("class %d floods, which would hide what it does to the others", class)
		}
	}
	return outcomes
}

func TestDelayBoundDoesNotDependOnOtherUrgentClasses(t *testing.T) {
	const ms = time.Millisecond
	thin := func(bound time.Duration) burster { return burster{Guarantee{MaxDelay: bound}, 1, 200, 5 * ms} }

	// A burst takes 60 ms to send, and its max_loss keeps it from being dropped.
	heavy := func(bound time.Duration) burster {
		return burster{Guarantee{MaxDelay: bound, MaxLoss: 0.001}, 50, 1500, 250 * ms}
	}
	bulk := burster{packets: 1, size: 1500, every: ms}

	for name, classes := range map[string][]burster{
		"equal bounds":            {heavy(5 * ms), thin(5 * ms), bulk},
		"the heavy one's shorter": {heavy(5 * ms), thin(20 * ms), bulk},
		"the heavy one's longer":  {heavy(20 * ms), thin(5 * ms), bulk},
		"many classes":            {heavy(5 * ms), heavy(8 * ms), thin(5 * ms), thin(5 * ms), thin(8 * ms), thin(30 * ms), bulk},

		// With only its half of the link, the first would be late behind the second's bursts.
		"a longer bound stands back": {{Guarantee{MaxDelay: 6 * ms}, 4, 1500, 20 * ms}, {Guarantee{MaxDelay: 300 * ms}, 50, 1500, 400 * ms}, bulk},
	} {
		for class, o := range offerBursts(t, classes) {
			if c := classes[class]; c.MaxDelay != 0 && c.MaxLoss == 0 && (o.dropped > 0 || o.longestWait > c.MaxDelay) {
				t.Errorf("%s: class %d, bounded at %v, lost %d packets and waited %v", name, class, c.MaxDelay, o.dropped, o.longestWait)
			}
		}
	}
}

func TestPacketThatOtherUrgentClassesMakeLateIsDropped(t *testing.T) {
	c := burster{Guarantee{MaxDelay: 10 * time.Millisecond}, 8, 1500, 50 * time.Millisecond}
	for class, o := range offerBursts(t, []burster{c, c, c}) {
		if o.dropped == 0 || o.longestWait > c.MaxDelay {
			t.Errorf("class %d lost %d packets and waited %v", class, o.dropped, o.longestWait)
		}
	}
}
