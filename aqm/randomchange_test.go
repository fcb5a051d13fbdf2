package aqm

import (
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// A changingBench also changes its queue at random, and follows the link with a model of its own.
type changingBench struct {
	*bench
	rate   Rate // 0 for no bound
	paused bool

	// unsent is the bytes of the packet on the link that are left at the time modelled.
	unsent   float64
	modelled time.Duration
}

// advance moves the model to a time, and returns the bytes that the link could have sent beside its packet.
func (b *changingBench) advance(to time.Duration) (spare float64) {
	switch {
	case b.paused:
	case b.rate == 0:
		b.unsent = 0
	default:
		b.unsent -= b.rate.Bytes(to - b.modelled)
	}
	spare, b.unsent, b.modelled = max(-b.unsent, 0), max(b.unsent, 0), to
	return spare
}

// serveDue checks that the link runs neither faster nor slower than its rates allow.
func (b *changingBench) serveDue(t *rapid.T) {
	const rounding = 0.5 // bytes
	for p, ok := b.Dequeue(b.now); ok; p, ok = b.Dequeue(b.now) {
		b.leave(t, p)
		if b.paused || p.Departure < p.Arrival || p.Departure > b.now || p.Departure < b.modelled {
			t.Fatalf("%+v left by %v, and not before %v; paused: %v", p, b.now, b.modelled, b.paused)
		}
		if spare := b.advance(p.Departure); b.unsent > rounding || spare > rounding {
			t.Fatalf("%+v left with %v bytes still on the link, which had been idle for %v", p, b.unsent, spare)
		}
		if !(p.Count >= 1 && p.Count <= b.config.MaxCount) {
			t.Fatalf("count %v does not fit the link", p.Count)
		}
		b.unsent = float64(p.Size)
	}
	if spare := b.advance(b.now); b.Len() > 0 && !b.paused && (spare > rounding || b.rate == 0) {
		t.Fatalf("%d packets wait for an idle link", b.Len())
	}
}

func (b *changingBench) wait(t *rapid.T) {
	b.now += rapid.SampledFrom([]time.Duration{1, 200 * time.Microsecond, 10 * time.Millisecond, 2 * time.Second}).Draw(t, "time")
}

func (b *changingBench) offer(t *rapid.T) {
	before := b.Len()
	if b.burst(t); b.Len() > max(before, b.Limit()) {
		t.Fatalf("the queue grew from %d to %d packets, with a limit of %d", before, b.Len(), b.Limit())
	}
}

func (b *changingBench) setRate(t *rapid.T) {
	rate, limit := rapid.SampledFrom([]Rate{0, 0, 100 * Kbit, Mbit, 40 * Mbit}).Draw(t, "rate"), b.Limit()
	b.keepsPackets(t, func() { b.SetRate(rate, b.now) })
	if b.rate, b.paused = rate, rate == 0; b.paused && b.Limit() != limit {
		t.Fatalf("a pause changed the limit from %d to %d", limit, b.Limit())
	}
}

func (b *changingBench) reconfigure(t *rapid.T) {
	discipline, classes := b.config.Discipline, len(b.config.Loss)
	if rapid.IntRange(0, 3).Draw(t, "restructure") == 3 {
		discipline, classes = rapid.SampledFrom(disciplineNames()).Draw(t, "discipline"), rapid.IntRange(1, 5).Draw(t, "classes")
	}
	config := drawConfig(t, discipline, classes)
	config.FQCoDel.Flows = rapid.SampledFrom([]int{4, 4, 40}).Draw(t, "flows")
	config.Limit *= rapid.SampledFrom([]int{0, 1, 10}).Draw(t, "room")

	var convert func(*Packet)
	converts, converted := rapid.IntRange(0, 3).Draw(t, "convert") == 3, map[uint32]int{}
	if converts {
		convert = func(p *Packet) {
			converted[p.ID]++
			p.Class, p.Size = (p.Class+1)%classes, p.Size+12
		}
	}
	b.keepsPackets(t, func() {
		if err := b.Reconfigure(config, b.now, convert); err != nil {
			t.Fatal(err)
		}
	})

	b.config, b.rate, b.paused, b.countIn = config.WithDefaults(), config.Rate, false, make([]float64, classes)
	for p := range b.buffer.all {
		was := b.waiting[p.ID]
		if was.ECN = p.ECN; converts { // it may have been marked under the old settings
			was.Class, was.Size = (was.Class+1)%classes, was.Size+12
		}
		if was.Class = min(was.Class, classes-1); converts && converted[p.ID] != 1 {
			t.Fatalf("packet %d was converted %d times", p.ID, converted[p.ID])
		}
		b.waiting[p.ID] = was
	}
}

func (b *changingBench) refuse(t *rapid.T) {
	config, given, link := b.Queue.config, b.given, b.shaper
	err := b.Reconfigure(Config{Loss: []float64{1}, Rate: Gbit, Limit: -1}, b.now, func(*Packet) { t.Fatal("a packet was converted") })
	if err == nil || !reflect.DeepEqual(config, b.Queue.config) || !reflect.DeepEqual(given, b.given) || link != b.shaper {
		t.Fatalf("a wrong config changed the queue; the error is %v", err)
	}
}

func (b *changingBench) drain(t *rapid.T) {
	if b.Drain(func(p Packet) { b.leave(t, p) }); len(b.waiting) > 0 {
		t.Fatalf("%d packets were not handed over", len(b.waiting))
	}
}

func (b *changingBench) keepsPackets(t *rapid.T, change func()) {
	before := b.Len()
	if change(); b.Len() != before {
		t.Fatalf("a change left %d of %d packets", b.Len(), before)
	}
}

func (b *changingBench) check(t *rapid.T) {
	b.serveDue(t)
	bytes := 0
	for _, p := range b.waiting {
		bytes += p.Size
	}
	if b.Len() != len(b.waiting) || b.buffer.bytes != bytes {
		t.Fatalf("%d packets of %d bytes are queued, and %d of %d unaccounted for", b.Len(), b.buffer.bytes, len(b.waiting), bytes)
	}
}

func TestRandomChangesLoseNoPacketAndKeepTheRate(t *testing.T) {
	for _, discipline := range disciplineNames() {
		t.Run(discipline, rapid.MakeCheck(func(t *rapid.T) {
			b := &changingBench{bench: newBench(t, discipline)}
			b.rate = b.config.Rate
			t.Repeat(map[string]func(*rapid.T){
				"offer": b.offer, "offer more": b.offer, "wait": b.wait, "wait more": b.wait,
				"set rate": b.setRate, "reconfigure": b.reconfigure, "refuse": b.refuse,
				"reserve": func(*rapid.T) { b.Reserve() }, "": b.check,
			})
			if rapid.Bool().Draw(t, "drain") {
				b.drain(t)
			}
			b.SetRate(Mbit, b.now)
			b.rate, b.paused, b.now = Mbit, false, b.now+time.Minute
			if b.check(t); len(b.waiting) > 0 {
				t.Fatalf("%d packets never left", len(b.waiting))
			}
		}))
	}
}
