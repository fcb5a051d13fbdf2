package tcp

import (
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/sim/fifo"
)

const (
	ackDelay  = 40 * time.Millisecond // Linux's TCP_ATO_MIN
	quickAcks = 16                    // TCP_MAX_QUICKACKS
)

// A sequenceSet says which segments of the data have arrived.
type sequenceSet struct {
	next  int64            // the first that has not
	ahead fifo.Queue[bool] // from next on, up to the last that has
}

func (s *sequenceSet) has(sequence int64) bool {
	i := int(sequence - s.next)
	return i < 0 || i < s.ahead.Len() && *s.ahead.At(i)
}

// add reports whether the segment is new.
func (s *sequenceSet) add(sequence int64) bool {
	if s.has(sequence) {
		return false
	}
	for int64(s.ahead.Len()) <= sequence-s.next {
		s.ahead.Push(false)
	}
	*s.ahead.At(int(sequence - s.next)) = true
	for s.ahead.Len() > 0 && *s.ahead.At(0) {
		s.ahead.Pop()
		s.next++
	}
	return true
}

func (s *sequenceSet) hasGaps() bool { return s.ahead.Len() > 0 }

// A receiver acknowledges every second segment. It does so at once at the start, after a pause,
// while data is missing, and when marks begin (RFC 5681 section 4.2).
type receiver struct {
	network Network
	data    sequenceSet

	arrivals   int64
	unreported fifo.Queue[Segment] // the latest arrivals, of which the sender has not heard

	unacknowledged int
	ackAt          time.Duration
	quickAcks      int // how many more segments are acknowledged at once
	lastArrival    time.Duration
	lastMarked     bool
}

func newReceiver(network Network) receiver {
	return receiver{network: network, ackAt: Never, quickAcks: quickAcks}
}

func (r *receiver) receive(now time.Duration, segment *Segment, short bool) {
	r.unreported.Push(*segment)
	r.arrivals++
	r.unacknowledged++
	if now-r.lastArrival > 2*minRTO {
		r.quickAcks = quickAcks
	}
	marked := segment.ECN == aqm.CE
	urgent := short || r.data.hasGaps() || marked && !r.lastMarked
	r.lastArrival, r.lastMarked = now, marked

	isNew := segment.SYN || r.data.add(segment.sequence)
	if urgent || !isNew || r.data.hasGaps() || r.unacknowledged > 1 || r.quickAcks > 0 {
		r.acknowledge(now)
	} else {
		r.ackAt = now + ackDelay
	}
}

func (r *receiver) acknowledge(now time.Duration) {
	r.unacknowledged, r.ackAt, r.quickAcks = 0, Never, max(r.quickAcks-1, 0)
	r.network.Reply(now, Ack{arrivals: r.arrivals})
}
