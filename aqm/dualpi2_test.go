package aqm

import (
	"math"
	"testing"
	"time"
)

func TestDualPI2CouplesMarksToTheRootOfTheDrops(t *testing.T) {
	const settled = 15 * time.Second
	r := newRecorder(t, Config{Discipline: "dualpi2", Rate: 20 * Mbit})
	r.run(25*time.Second,
		stream{Packet{Size: 1000}, 20 * Mbit},
		stream{Packet{Size: 1000, ECN: ECT1}, 2 * Mbit},
	)
	classic, l4s := r.outcome(0, settled), r.outcome(1, settled)
	near(t, "classic loss", classic.loss(), 0.1, 0.02)
	near(t, "classic wait", classic.meanWait.Seconds(), 0.015, 0.05)
	near(t, "share of L4S marked", l4s.marked/l4s.sent, 2*math.Sqrt(0.1), 0.02)
	if l4s.dropped > 0 || l4s.longestWait > 800*time.Microsecond {
		t.Errorf("L4S: %+v, want no loss and a wait of at most two packets", l4s)
	}
}

func TestDualPI2MarksAnL4SBurstAboveTheStep(t *testing.T) {
	r := newRecorder(t, Config{Discipline: "dualpi2", Rate: 20 * Mbit})
	for range 6 {
		r.Enqueue(Packet{Size: 1000, ECN: ECT1})
	}
	r.serve(time.Second)
	for i, want := range []ECN{ECT1, ECT1, ECT1, CE, CE, ECT1} { // 0.4 ms each, and the last is alone
		if r.sent[i].ECN != want {
			t.Errorf("packet %d left as %+v, want ECN %d", i, r.sent[i], want)
		}
	}
}

func TestDualPI2GivesClassicATenthOfAContestedLink(t *testing.T) {
	r := newRecorder(t, Config{Discipline: "dualpi2", Rate: Gbit})
	for range 1000 {
		r.Enqueue(Packet{ID: 0, Size: 300, ECN: ECT0})
		r.Enqueue(Packet{ID: 1, Size: 1500, ECN: CE})
	}
	r.serve(10 * time.Millisecond)
	near(t, "classic bytes", r.outcome(0, 0).bytes, Gbit.Bytes(time.Millisecond), 0.02)
}

func TestDualPI2DropsAFloodWhateverItsECN(t *testing.T) {
	for _, ecn := range []ECN{NotECT, ECT0, ECT1} {
		r := newRecorder(t, Config{Discipline: "dualpi2", Rate: 8 * Mbit})
		r.run(20*time.Second, stream{Packet{Size: 1000, ECN: ecn}, 16 * Mbit})
		o := r.outcome(0, 15*time.Second)
		near(t, "loss", o.loss(), 0.5, 0.02)
		near(t, "wait", o.meanWait.Seconds(), 0.015, 0.1)
	}
}
