package tcp

import (
	"time"

	"github.com/prorata-router/prorata/internal/sim/fifo"
)

// A flight is the transmissions that are neither acknowledged nor taken for lost. It finds
// losses as RACK does (RFC 8985 section 6): a segment is lost if a later one has arrived, and
// it has had its own round trip and a little more.
type flight struct {
	sent    fifo.Queue[transmission] // from the oldest that is still open
	first   int64                    // the number of that one
	pending int

	latestDelivered int64         // the highest number that was acknowledged, plus one
	latestRTT       time.Duration // of that transmission
	lossAt          time.Duration // when the oldest will be taken for lost

	lost fifo.Queue[int64] // the sequence numbers to send again
}

type transmission struct {
	sequence  int64
	sentAt    time.Duration
	delivered bool
}

func (f *flight) nextNumber() int64 { return f.first + int64(f.sent.Len()) }

func (f *flight) add(segment *Segment) {
	f.sent.Push(transmission{sequence: segment.sequence, sentAt: segment.sentAt})
	f.pending++
}

func (f *flight) deliver(now time.Duration, segment *Segment) {
	if i := segment.number - f.first; i >= 0 { // or it was taken for lost too soon
		f.sent.At(int(i)).delivered = true
		f.pending--
	}
	if segment.number >= f.latestDelivered {
		f.latestDelivered, f.latestRTT = segment.number+1, now-segment.sentAt
	}
}

// overtaken returns how many transmissions are acknowledged beyond the oldest open one.
func (f *flight) overtaken() int { return f.sent.Len() - f.pending }

// findLosses returns how many transmissions it has newly taken for lost. It allows them the
// given time for reordering, unless three later ones have arrived.
func (f *flight) findLosses(now, reordering time.Duration) (lost int) {
	const duplicateThreshold = 3
	f.lossAt = Never
	for f.sent.Len() > 0 && f.first < f.latestDelivered {
		if oldest := f.sent.At(0); !oldest.delivered {
			if due := oldest.sentAt + f.latestRTT + reordering; due > now && lost == 0 && f.overtaken() < duplicateThreshold {
				f.lossAt = due
				break
			}
			lost++
		}
		f.closeOldest()
	}
	return lost
}

// loseAll takes every open transmission for lost, and returns how many there were.
func (f *flight) loseAll() (lost int) {
	for lost, f.lossAt = f.pending, Never; f.sent.Len() > 0; {
		f.closeOldest()
	}
	return lost
}

func (f *flight) closeOldest() {
	oldest := f.sent.Pop()
	if f.first++; !oldest.delivered {
		f.pending--
		f.lost.Push(oldest.sequence)
	}
}
