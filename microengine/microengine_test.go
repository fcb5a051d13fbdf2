//go:build linux

package microengine

import (
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"pgregory.net/rapid"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestRingAgainstSlices(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ring := NewRing[int](rapid.IntRange(1, 9).Draw(t, "size"), nil, nil)
		var unflushed, visible []int
		next, unreleased := 0, 0

		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				room := len(unflushed)+len(visible)+unreleased < ring.Cap()
				if ring.Put(next) != room {
					t.Fatalf("Put disagrees about room: %v", room)
				}
				if room {
					unflushed = append(unflushed, next)
					next++
				}
			},
			"flush": func(*rapid.T) {
				ring.Flush()
				visible, unflushed = append(visible, unflushed...), nil
			},
			"take a batch": func(t *rapid.T) {
				batch := make([]int, rapid.IntRange(0, 20).Draw(t, "length"))
				n := ring.TakeBatch(batch)
				if want := visible[:min(len(batch), len(visible))]; !slices.Equal(batch[:n], want) {
					t.Fatalf("took %v, want %v", batch[:n], want)
				}
				visible, unreleased = visible[n:], unreleased+n
			},
			"take": func(t *rapid.T) {
				item, ok := ring.Take()
				if ok != (len(visible) > 0) || ok && item != visible[0] {
					t.Fatalf("took %d, %v from %v", item, ok, visible)
				}
				if ok {
					visible = visible[1:]
					unreleased++
				}
			},
			"release": func(*rapid.T) {
				ring.Release()
				unreleased = 0
			},
		})
	})
}

// step makes a stage of a function.
type step func(now time.Duration) bool

func (s step) Step(now time.Duration) bool { return s(now) }
func (step) Idle(*Wait)                    {}

func newEngine(t *testing.T) *Engine {
	t.Helper()
	e, err := New(false)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := e.Close(); err != nil {
			t.Error(err)
		}
	})
	return e
}

// With so small a ring both engines keep falling asleep, and one lost wake-up
// would leave them so.
func TestEnginesWakeEachOther(t *testing.T) {
	const items = 50_000
	producer, consumer := newEngine(t), newEngine(t)
	ring := NewRing[int](2, producer, consumer)
	done := make(chan struct{})

	sent, received := 0, 0
	producer.Start(step(func(time.Duration) bool {
		if sent == items || !ring.Put(sent) {
			return false
		}
		sent++
		ring.Flush()
		return true
	}))
	consumer.Start(step(func(time.Duration) bool {
		item, ok := ring.Take()
		if !ok {
			return false
		}
		ring.Release()
		if item != received {
			t.Errorf("got item %d, want %d", item, received)
		}
		if received++; received == items {
			close(done)
		}
		return true
	}))

	select {
	case <-done:
	case <-time.After(time.Minute):
		consumer.Do(func() { t.Errorf("stuck after %d items", received) })
	}
}

// An alarm is a stage that has work once, at a set time.
type alarm struct {
	at    time.Duration
	steps int
	rang  chan time.Duration
}

func (a *alarm) Step(now time.Duration) bool {
	a.steps++
	if now >= a.at {
		a.at = never
		a.rang <- now
	}
	return false
}

func (a *alarm) Idle(w *Wait) { w.Until(a.at) }

func TestEngineSleepsUntilItsDeadline(t *testing.T) {
	a := &alarm{at: Clock(time.Now()) + 50*time.Millisecond, rang: make(chan time.Duration, 1)}
	e := newEngine(t)
	e.Start(a)
	<-a.rang
	e.Do(func() {
		if a.steps > 100 {
			t.Errorf("%d steps: the engine spun instead of sleeping", a.steps)
		}
	})
}

func newPool(t *testing.T, stocks ...Stock) *Pool[int] {
	t.Helper()
	pool, err := NewPool[int](stocks...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := pool.Close(); err != nil {
			t.Error(err)
		}
	})
	return pool
}

func TestPoolServesEachSizeUntilItRunsOut(t *testing.T) {
	pool := newPool(t, Stock{Bytes: 100, Count: 300}, Stock{Bytes: 9000, Count: 2})
	cache := pool.NewCache()
	if cache.Get(9001) != nil {
		t.Error("got a packet larger than any stock")
	}
	for range 2 {
		var held []*Packet[int]
		for length, want := range map[int]int{100: 300, 101: 2} {
			got := 0
			for p := cache.Get(length); p != nil; p = cache.Get(length) {
				if p.Meta != 0 || p.Len() != length || pool.Packet(p.ID()) != p {
					t.Fatalf("packet %d is not fresh", p.ID())
				}
				p.Meta = 1
				p.Prepend(Headroom)
				held = append(held, p)
				got++
			}
			if got != want {
				t.Errorf("got %d packets of %d bytes, want %d", got, length, want)
			}
		}
		if cache.Lent() != len(held) {
			t.Errorf("%d packets are lent, want %d", cache.Lent(), len(held))
		}
		for _, p := range held {
			cache.Put(p)
		}
	}
}

func TestPoolGivesNoPacketToTwoOwners(t *testing.T) {
	const owners = 4
	pool := newPool(t, Stock{Bytes: 8, Count: owners * 2 * CacheSize}, Stock{Bytes: 16, Count: 8})

	var group sync.WaitGroup
	for owner := range byte(owners) {
		group.Go(func() {
			cache, random := pool.NewCache(), rand.New(rand.NewPCG(uint64(owner), 0))
			for range 300 {
				var held []*Packet[int]
				for range random.IntN(2 * CacheSize) {
					if p := cache.Get(1 + random.IntN(9)); p != nil {
						p.Bytes()[0] = owner
						held = append(held, p)
					}
				}
				for _, p := range held {
					if p.Bytes()[0] != owner {
						t.Errorf("packet %d has two owners", p.ID())
					}
					cache.Put(p)
				}
			}
		})
	}
	group.Wait()
}
