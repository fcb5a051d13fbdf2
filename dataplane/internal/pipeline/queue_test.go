//go:build linux

package pipeline_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/stats"
)

func TestRemovedPortIsTheReasonForDropsAtDequeue(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{Rate: aqm.Mbit, Queue: aqm.Config{Discipline: "codel"}})
	r.inject(0, slices.Repeat([]frame{sized(1, 1000)}, 90)...) // which CoDel would start to drop after 0.1 s
	r.reload(Config{Classes: olympic, Ports: []Port{{}}})
	r.dropped(stats.PortRemoved, 89)
}

func TestFQCoDelInterleavesSuperPacketsByTheClassesWeights(t *testing.T) {
	classes := slices.Clone(olympic)
	classes[0].Weight = 3
	r := newRigOf(t, Config{Classes: classes, Ports: []Port{{}, {Rate: aqm.Gbit, Queue: aqm.Config{Discipline: "fq_codel"}}}})
	gold, silver := overIPv4, overIPv4
	silver.From, silver.TOS = address4(0, 3), uint8(olympic[1].DSCP[0])<<2
	r.inject(0, superPacket(silver, 40, 1400), superPacket(gold, 40, 1400))
	r.advance(time.Millisecond)
	r.idle()

	silverSegments, beforeGoldEnded := 0, 0
	for _, f := range asFrames(onTheWire(t, r.ports[1].take()...)) {
		if f.ip().Source() == silver.From {
			silverSegments++
		} else {
			beforeGoldEnded = silverSegments
		}
	}
	if silverSegments != 40 || beforeGoldEnded < 13 || beforeGoldEnded > 15 {
		t.Errorf("%d of %d silver segments left before the last of 40 gold ones, want about a third", beforeGoldEnded, silverSegments)
	}
}

// erratic spreads the segments of a super-packet over two bands, and serves and drops them
// at random. It drops all that has waited for longer than a millisecond.
type erratic struct {
	bands  [2]aqm.Band
	random *rand.Rand
}

func init() {
	aqm.Register(aqm.Definition[struct{}]{Name: "erratic", New: func(_ struct{}, _ aqm.Config, random *rand.Rand) aqm.Discipline {
		return &erratic{random: random}
	}})
}

func (e *erratic) Classify(p aqm.Packet) *aqm.Band { return &e.bands[p.Segment/5%2] }

func (e *erratic) Arrived(*aqm.Band, bool) {}

func (e *erratic) Schedule(now time.Duration) *aqm.Band {
	for i := range e.bands {
		for band := &e.bands[i]; band.Len() > 0 && now-band.Head().Arrival > time.Millisecond; {
			band.DropHead()
		}
	}
	band := &e.bands[e.random.IntN(2)]
	switch e.random.IntN(20) {
	case 0:
		band.DropHead()
	case 1:
		band.DropTail()
	case 2, 3, 4, 5:
		return band
	}
	return nil
}

func TestRunLeavesWhenTheRestOfItsSuperPacketIsDroppedAtDequeue(t *testing.T) {
	// A segment takes 24 µs, so the last ones wait for too long.
	r := newRig(t, LayoutFused, Port{}, Port{Rate: 400 * aqm.Mbit, Queue: aqm.Config{Discipline: "erratic"}})
	r.inject(0, superPacket(overIPv4, 55, 1158))
	r.advance(999 * time.Microsecond)
	queuer, _ := r.QueueStage()
	if !r.Link(1).Framer.Open() {
		t.Fatal("no run is open")
	}

	// The stage is not stepped again if it reports no work and its queue is empty.
	if worked := queuer.Step(r.now + time.Millisecond); !worked || r.Link(1).Framer.Open() {
		t.Fatal("the run still waits for segments that were dropped")
	}
	r.advance(time.Millisecond)
	r.idle()
}

func TestSegmentsStayIntactWhenReorderedAndDroppedAtDequeue(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		anyConfig := func() Config {
			return withLayout(Config{Classes: olympic, Ports: []Port{{Queue: aqm.Config{Limit: 1}}, {
				Rate: rapid.SampledFrom([]aqm.Rate{200 * aqm.Mbit, 2 * aqm.Gbit}).Draw(t, "rate"),
				Queue: aqm.Config{
					Discipline: rapid.SampledFrom([]string{"erratic", "erratic", "codel", "fq_codel", "dualpi2"}).Draw(t, "discipline"),
					Limit:      rapid.SampledFrom([]int{30, 200}).Draw(t, "limit"),
					CoDel:      hastyCoDel, FQCoDel: aqm.FQCoDel{CoDel: hastyCoDel},
				},
			}}}, rapid.SampledFrom(allLayouts).Draw(t, "layout"))
		}
		// The comparison leaves out the link header and the marks.
		contents := func(frame []byte) string {
			ip := hdr.IP(frame[hdr.EthernetLen:])
			ip.MarkCE()
			return string(ip)
		}

		r, unsent, offered := newRigOf(t, anyConfig()), map[string]int{}, 0
		for range 4 {
			f := anySuperPacket(t)
			for _, segment := range onTheWire(t, f) {
				hdr.IP(segment[hdr.EthernetLen:]).DecrementTTL()
				unsent[contents(segment)]++
				offered++
			}
			r.inject(0, f)
			r.advance(rapid.SampledFrom([]time.Duration{0, 30 * time.Microsecond, 700 * time.Microsecond}).Draw(t, "pause"))
			if rapid.IntRange(0, 2).Draw(t, "reload") == 0 {
				r.reload(anyConfig())
			}
			r.drops()
		}
		r.advance(maxLag)
		r.idle()

		sent := onTheWire(t, r.ports[1].take()...)
		for _, segment := range sent {
			if unsent[contents(segment)]--; unsent[contents(segment)] < 0 {
				t.Fatalf("this segment was never offered, or left twice: % .120x", segment)
			}
		}
		if drops := r.drops(); len(sent)+int(drops[stats.Early]+drops[stats.Overflow]) != offered {
			t.Fatalf("%d of %d segments left, with the drops %v", len(sent), offered, drops)
		}
	})
}
