package aqm

import (
	"testing"
	"time"
)

func TestFQCoDelSharesBytesByWeight(t *testing.T) {
	r := newRecorder(t, Config{Discipline: "fq_codel", Rate: 10 * Mbit, Loss: []float64{1, 1, 1}, Weight: []float64{0.5, 1, 2}})
	r.run(5*time.Second,
		stream{Packet{Flow: 1, Class: 0, Size: 1500}, 20 * Mbit},
		stream{Packet{Flow: 2, Class: 0, Size: 300}, 3 * Mbit},
		stream{Packet{Flow: 3, Class: 1, Size: 1000}, 8 * Mbit},
		stream{Packet{Flow: 4, Class: 2, Size: 700}, 8 * Mbit},
	)
	for i, share := range []float64{1.0 / 8, 1.0 / 8, 2.0 / 8, 4.0 / 8} {
		near(t, "a flow's bytes", r.outcome(uint32(i), 0).bytes, share*(10*Mbit).Bytes(5*time.Second), 0.01)
	}
}

func TestFQCoDelServesAThinFlowFirstAndDropsNoneOfIt(t *testing.T) {
	r := newRecorder(t, Config{Discipline: "fq_codel", Rate: 8 * Mbit})
	streams := []stream{{Packet{Size: 200, Arrival: time.Second}, 80 * Kbit}}
	for flow := range uint32(8) {
		streams = append(streams, stream{Packet{Flow: 1 + flow, Size: 1000}, 4 * Mbit})
	}
	r.run(5*time.Second, streams...)
	if o := r.outcome(0, 0); o.sent < 199 || o.dropped > 0 || o.longestWait > time.Millisecond {
		t.Errorf("%+v, want no loss and a wait of at most one other packet", o)
	}
}

// Each packet of the second flow arrives just after its queue has emptied.
func TestFQCoDelFlowThatKeepsEmptyingStarvesNoOther(t *testing.T) {
	r := newRecorder(t, Config{Discipline: "fq_codel", Rate: 8 * Mbit})
	r.run(2*time.Second,
		stream{Packet{Flow: 1, Size: 1000}, 8 * Mbit},
		stream{Packet{Flow: 2, Size: 1000, Arrival: time.Microsecond}, 7 * Mbit},
	)
	near(t, "the first flow's bytes", r.outcome(0, 0).bytes, (4 * Mbit).Bytes(2*time.Second), 0.01)
}

func TestFQCoDelOverflowDropsTheOlderHalfOfTheLongestQueue(t *testing.T) {
	for limit, want := range map[int]int{40: 20, 1000: 64} {
		r := newRecorder(t, Config{Discipline: "fq_codel", Rate: Mbit, Limit: limit})
		for i := range limit + 1 {
			r.Enqueue(Packet{ID: uint32(i), Flow: uint32(i / limit), Size: 100})
		}
		if len(r.dropped) != want || r.dropped[want-1].ID != uint32(want-1) {
			t.Errorf("limit %d: dropped %v, want the first %d", limit, r.dropped, want)
		}
	}
}

func TestFQCoDelSpreadsFlowsThatCountUp(t *testing.T) {
	d := newRecorder(t, Config{Discipline: "fq_codel"}).discipline.(*fqCoDel)
	for _, step := range []uint32{1, 1024, 1 << 22} {
		used := map[*flowQueue]bool{}
		for i := range uint32(1024) {
			used[d.queueOf(&Packet{Flow: i * step})] = true
		}
		near(t, "queues in use", float64(len(used)), 647, 0.08) // 1024·(1 − 1/e), and five sigma
	}
}
