package aqm

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// A recorder offers packets to a queue, and keeps what comes of them.
type recorder struct {
	*Queue
	sent, dropped []Packet
	droppedAt     []time.Duration // the link's time
}

func newRecorder(t rapid.TB, config Config) *recorder {
	t.Helper()
	if config.Loss == nil {
		config.Loss = []float64{1}
	}
	r := new(recorder)
	var err error
	r.Queue, err = New(config, rand.New(rand.NewPCG(1, 2)), func(p Packet, _ Cause) {
		now, _ := r.Next()
		r.dropped, r.droppedAt = append(r.dropped, p), append(r.droppedAt, now)
	})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func (r *recorder) serve(now time.Duration) {
	for p, ok := r.Dequeue(now); ok; p, ok = r.Dequeue(now) {
		r.sent = append(r.sent, p)
	}
}

func (r *recorder) offer(p Packet) {
	r.serve(p.Arrival)
	r.Enqueue(p)
}

// A stream is a packet that is sent at a constant rate.
type stream struct {
	Packet
	rate Rate
}

// run offers the streams for a time. Each packet's ID is the index of its stream.
func (r *recorder) run(length time.Duration, streams ...stream) {
	for {
		i := 0
		for j := range streams {
			if streams[j].Arrival < streams[i].Arrival {
				i = j
			}
		}
		s := &streams[i]
		if s.Arrival >= length {
			return
		}
		s.ID = uint32(i)
		r.offer(s.Packet)
		s.Arrival += time.Duration(float64(s.Size) / s.rate.Bytes(time.Nanosecond))
	}
}

// A streamOutcome is what became of a stream's packets.
type streamOutcome struct {
	sent, bytes, marked, dropped float64
	meanWait, longestWait        time.Duration
}

// outcome covers the packets of a stream that arrived from a time on.
func (r *recorder) outcome(stream uint32, from time.Duration) (o streamOutcome) {
	for _, p := range r.sent {
		if p.ID == stream && p.Arrival >= from {
			o.sent++
			o.bytes += float64(p.Size)
			o.meanWait += p.Departure - p.Arrival
			o.longestWait = max(o.longestWait, p.Departure-p.Arrival)
			if p.ECN == CE {
				o.marked++
			}
		}
	}
	for _, p := range r.dropped {
		if p.ID == stream && p.Arrival >= from {
			o.dropped++
		}
	}
	o.meanWait /= time.Duration(max(o.sent, 1))
	return o
}

func (o streamOutcome) loss() float64 { return o.dropped / (o.dropped + o.sent) }

// standingQueue has a queue of 1 ms packets wait 20 ms or more, for a second.
func standingQueue(r *recorder, start time.Duration, ecn ECN) {
	for now := start; now < start+time.Second; now += time.Millisecond {
		for r.serve(now); r.Len() < 20; {
			r.Enqueue(Packet{Size: 1000, Arrival: now, ECN: ecn})
		}
	}
	r.serve(start + time.Second + 50*time.Millisecond)
}

func TestCoDelDropsAtTheIntervalOverTheRootOfTheCount(t *testing.T) {
	for _, discipline := range []string{"codel", "fq_codel"} {
		r := newRecorder(t, Config{Discipline: discipline, Rate: 8 * Mbit})
		standingQueue(r, 0, NotECT)

		// The wait first reaches the target at 5 ms. A drop waits for the next packet's turn.
		var want []time.Duration
		for count, due := 1.0, 105.0; due < 1000; count, due = count+1, due+100/math.Sqrt(count) {
			want = append(want, time.Duration(math.Ceil(due))*time.Millisecond)
		}
		if len(r.droppedAt) < len(want) || !slices.Equal(r.droppedAt[:len(want)], want) {
			t.Errorf("%s dropped at %v, want %v", discipline, r.droppedAt, want)
		}
	}
}

func TestCoDelResumesItsRateOnlyAfterAShortPause(t *testing.T) {
	for pause, resumes := range map[time.Duration]bool{time.Second: true, 2 * time.Second: false} {
		r := newRecorder(t, Config{Discipline: "codel", Rate: 8 * Mbit})
		standingQueue(r, 0, NotECT)
		before := len(r.dropped)
		standingQueue(r, time.Second+pause, NotECT)

		want := 100.0
		if resumes {
			want /= math.Sqrt(float64(before - 1))
		}
		if gap := r.droppedAt[before+1] - r.droppedAt[before]; gap != time.Duration(math.Ceil(want))*time.Millisecond {
			t.Errorf("after a pause of %v the first two drops are %v apart, want %.1f ms", pause, gap, want)
		}
	}
}

func TestCoDelLetsABurstThrough(t *testing.T) {
	r := newRecorder(t, Config{Discipline: "codel", Rate: 8 * Mbit})
	for i := range 1000 {
		r.offer(Packet{Size: 1000, Arrival: time.Duration(i/100) * 200 * time.Millisecond})
	}
	if len(r.dropped) > 0 {
		t.Errorf("bursts of one interval lost %d packets", len(r.dropped))
	}
}

func TestCoDelMarksWhereItWouldDrop(t *testing.T) {
	for _, test := range []struct {
		config Config
		marks  bool
	}{
		{Config{Discipline: "codel"}, false},
		{Config{Discipline: "codel", ECN: true}, true},
		{Config{Discipline: "fq_codel"}, true},
		{Config{Discipline: "fq_codel", NoECN: true}, false},
	} {
		test.config.Rate = 8 * Mbit
		plain := newRecorder(t, test.config)
		standingQueue(plain, 0, NotECT)
		for _, ecn := range []ECN{ECT0, ECT1} {
			r := newRecorder(t, test.config)
			standingQueue(r, 0, ecn)
			o := r.outcome(0, 0)
			if signals := o.marked + o.dropped; signals != float64(len(plain.dropped)) || (o.marked == signals) != test.marks {
				t.Errorf("%s, ECN %d: %+v, for %d drops without ECN", test.config.Discipline, ecn, o, len(plain.dropped))
			}
		}
	}
}

func TestCoDelTargetCoversAPacketAndAHalf(t *testing.T) {
	for rate, want := range map[Rate]CoDel{
		0:          {5 * time.Millisecond, 100 * time.Millisecond},
		4 * Mbit:   {5 * time.Millisecond, 100 * time.Millisecond},
		500 * Kbit: {36336 * time.Microsecond, 131336 * time.Microsecond},
		1:          {10 * time.Second, 10095 * time.Millisecond},
	} {
		c := Config{Discipline: "codel", Loss: []float64{1}, Rate: rate}
		if got := c.WithDefaults().CoDel; got != want || c.Validate() != nil {
			t.Errorf("%v: %+v, want %+v; %v", rate, got, want, c.Validate())
		}
	}
}
