package aqm

import (
	"math/rand/v2"
	"testing"
	"time"
)

// A steadyLink offers evenly spaced packets to a queue under the pi2 trigger.
type steadyLink struct {
	*Queue
	now time.Duration

	sent, early, overflows float64
	wait                   time.Duration // of the last packet sent
}

func newSteadyLink(t *testing.T, config Config) *steadyLink {
	t.Helper()
	config.Loss, config.Trigger = []float64{1}, pi2Trigger
	l := &steadyLink{now: time.Hour}
	var err error
	l.Queue, err = New(config, rand.New(rand.NewPCG(1, 2)), func(_ Packet, cause Cause) {
		if cause == Early {
			l.early++
		} else {
			l.overflows++
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	return l
}

// offer counts afresh. The load is a fraction of the link's rate.
func (l *steadyLink) offer(load float64, size int, duration time.Duration) {
	l.sent, l.early, l.overflows = 0, 0, 0
	gap := time.Duration(float64(size) / load / l.config.Rate.Bytes(time.Nanosecond))
	for end := l.now + duration; l.now < end; l.now += gap {
		for p := l.Serve(l.now); p != nil; p = l.Serve(l.now) {
			l.sent, l.wait = l.sent+1, p.Departure-p.Arrival
		}
		l.Enqueue(Packet{Size: size, Arrival: l.now})
	}
}

func TestPI2HoldsItsTarget(t *testing.T) {
	for name, test := range map[string]struct {
		config Config
		want   time.Duration
	}{
		"the default":   {Config{}, pi2Target},
		"a target":      {Config{PI2: PI2{Target: 5 * time.Millisecond}}, 5 * time.Millisecond},
		"a short limit": {Config{LimitTime: 18 * time.Millisecond}, 6 * time.Millisecond},
		"few packets":   {Config{Limit: 90}, 6 * time.Millisecond},
	} {
		test.config.Rate = 20 * Mbit
		l := newSteadyLink(t, test.config)
		l.offer(1.2, typicalSize, 8*time.Second)
		near(t, name+": the wait", l.wait.Seconds(), test.want.Seconds(), 0.15)
	}
}

func TestPI2MeetsAFloodWithEarlyDropsAndThenForgetsIt(t *testing.T) {
	l := newSteadyLink(t, Config{Rate: 20 * Mbit})
	if l.offer(4, fullSize, 2*time.Second); l.overflows > 0 || l.early == 0 {
		t.Errorf("a flood met %v early drops and %v overflows", l.early, l.overflows)
	}
	l.offer(0.5, fullSize, time.Second)
	if l.offer(1.01, fullSize, 500*time.Millisecond); l.early > 0 {
		t.Errorf("a second after a flood, a short queue dropped %v packets", l.early)
	}
}

func TestPI2TakesOverALongQueueGently(t *testing.T) {
	l := newSteadyLink(t, Config{Rate: 20 * Mbit})
	old, err := New(Config{Loss: []float64{1}, Rate: 20 * Mbit, Trigger: tailTrigger}, nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	for range 40 { // 24 ms
		old.Enqueue(Packet{Size: fullSize, Arrival: l.now})
	}
	l.Queue = l.TakeOver(old, func(*Packet) {})
	if l.offer(1, fullSize, 100*time.Millisecond); l.early > 0.02*l.sent {
		t.Errorf("dropped %v packets and sent %v", l.early, l.sent)
	}
}

// The senders have heard of an overshoot by the time that its queue drains.
func TestPI2SparesALongQueueThatDrains(t *testing.T) {
	l := newSteadyLink(t, Config{Rate: 100 * Mbit})
	if l.offer(2, fullSize, 70*time.Millisecond); l.early == 0 {
		t.Fatal("the overshoot met no drop")
	}
	l.offer(0.7, fullSize, 40*time.Millisecond)
	if l.offer(0.7, fullSize, 60*time.Millisecond); l.early > 0 || l.wait < 2*pi2Target {
		t.Errorf("%v drops while the wait fell to %v", l.early, l.wait)
	}
}
