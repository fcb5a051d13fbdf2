package tcp

import (
	"math"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/sim/fifo"
)

// receiveWindow is the most segments by which a sender runs ahead of the first that is
// missing. It is enough for 10 Gbit/s with a round trip of 300 ms.
const receiveWindow = 1 << 18

// A sender decides what to send and when. Its control decides how much.
type sender struct {
	path
	config  *Config
	network Network
	control control
	ecn     aqm.ECN // of its data

	established bool
	next        int64 // the first segment that has never been sent
	data        sequenceSet
	flight      flight
	rate        rateSampler

	phaseEnd     int64         // the segment that was next when the phase began
	windowFullAt time.Duration // when the window last held a segment back
	pacedUntil   time.Duration
	sendAt       time.Duration // when pacing or the application next allows a segment

	timeoutAt time.Duration
	probeAt   time.Duration // of a tail loss probe, which comes before the timeout
	backoffs  int

	segment  Segment // these two are handed out by pointer, and locals would escape to the heap
	feedback feedback
}

func (s *sender) init(config *Config, network Network, lot func() float64) {
	*s = sender{config: config, network: network, sendAt: Never, probeAt: Never, timeoutAt: config.Start}
	s.window, s.flight.lossAt = initialWindow, Never
	s.control = newControl(config, &s.path, lot)
	if _, scalable := s.control.(*prague); scalable {
		s.ecn = aqm.ECT1 // RFC 9331
	} else if config.ECN {
		s.ecn = aqm.ECT0
	}
}

func (s *sender) deadline() time.Duration {
	return min(s.sendAt, s.timeoutAt, s.probeAt, s.flight.lossAt)
}

func (s *sender) wake(now time.Duration) {
	switch {
	case s.flight.lossAt <= now:
		s.feedback = feedback{now: now}
		s.react(&s.feedback)
	case s.probeAt <= now:
		s.probe(now)
	case s.timeoutAt > now:
	case s.established:
		s.timeOut(now)
	default:
		s.timeoutAt = now + s.rtt.timeout(s.backoffs)
		s.backoffs++
		s.segment = Segment{Size: HeaderLen, SYN: true, sentAt: now}
		s.network.Send(now, &s.segment)
	}
	s.sendAllowed(now)
}

// acknowledged takes the oldest segments of a queue, which an acknowledgement has told of.
func (s *sender) acknowledged(now time.Duration, arrivals *fifo.Queue[Segment], count int) {
	a, first, missing := &s.feedback, *arrivals.At(0), s.data.next
	*a = feedback{now: now}
	var latest Segment
	for range count {
		if latest = arrivals.Pop(); latest.SYN {
			continue
		}
		s.flight.deliver(now, &latest)
		if s.data.add(latest.sequence) {
			a.delivered++
		}
		if latest.ECN == aqm.CE {
			a.marked++
		}
	}
	s.rtt.add(now - first.sentAt) // as the echoed timestamp does, this includes the receiver's delay

	if !s.established {
		s.established, s.backoffs, s.timeoutAt = true, 0, Never
	} else if !latest.SYN {
		a.rtt, a.advanced, a.windowLimited = now-latest.sentAt, s.data.next > missing, s.windowFullAt >= first.sentAt
		a.rate, a.atSending = s.rate.sample(now, a.delivered, &latest, s.rtt.least), latest.rate
		s.react(a)
	}
	s.sendAllowed(now)
}

// react finds losses, changes the phase, and lets the control set the window.
func (s *sender) react(a *feedback) {
	var reordering time.Duration
	if s.phase < afterLoss {
		reordering = s.rtt.least / 4
	}
	a.lost = s.flight.findLosses(a.now, reordering)
	s.lost += int64(a.lost)

	// The echo of a mark goes on until the receiver has data from after the reduction.
	if s.phase != open && s.data.next >= s.phaseEnd && (s.phase != afterMark || s.data.next > s.phaseEnd) {
		s.control.recovered()
		s.phase = open
	}
	switch a.previous = s.phase; {
	case a.lost > 0 && s.phase < afterLoss:
		s.phase, s.phaseEnd = afterLoss, s.next
	case a.marked > 0 && s.phase == open:
		s.phase, s.phaseEnd = afterMark, s.next
	}
	a.inFlight, a.deliveries = s.flight.pending, s.rate.delivered
	s.control.acknowledged(a)

	if a.advanced {
		s.backoffs = 0
	}
	if a.advanced || a.lost > 0 {
		s.setTimers(a.now)
	}
}

// setTimers starts the retransmission timer anew, and that of a probe (RFC 8985 section 7.2).
func (s *sender) setTimers(now time.Duration) {
	s.timeoutAt, s.probeAt = Never, Never
	if s.data.next == s.next {
		return
	}
	s.timeoutAt = now + s.rtt.timeout(s.backoffs)
	if s.phase < afterLoss {
		slack := 2 * time.Millisecond
		if s.flight.pending == 1 {
			slack = minRTO // its acknowledgement may be delayed
		}
		s.probeAt = min(now+2*s.rtt.smoothed+slack, s.timeoutAt)
	}
}

// probe sends one segment beyond the window, so that its acknowledgement shows what is lost.
func (s *sender) probe(now time.Duration) {
	if s.writtenAt(s.next) <= now {
		s.transmit(now, s.next)
	} else {
		s.transmit(now, s.next-1)
	}
	s.probeAt, s.timeoutAt = Never, now+s.rtt.timeout(s.backoffs)
}

func (s *sender) timeOut(now time.Duration) {
	s.control.timedOut()
	s.lost += int64(s.flight.loseAll())
	s.phase, s.phaseEnd, s.window, s.pacedUntil = afterTimeout, s.next, 1, 0
	s.backoffs++
	s.setTimers(now)
}

// writtenAt returns when the application has written a segment, and the receiver has room for it.
func (s *sender) writtenAt(sequence int64) time.Duration {
	switch {
	case sequence >= s.config.segments() || sequence >= s.data.next+receiveWindow:
		return Never
	case s.config.Rate == 0:
		return 0
	default:
		return s.config.Start + time.Duration(math.Min(float64(sequence)*float64(s.config.FrameLen)/s.config.Rate.Bytes(time.Nanosecond), 1<<62))
	}
}

// sendAllowed sends what the window, pacing and the application allow: first what is lost, then new data.
func (s *sender) sendAllowed(now time.Duration) {
	for s.sendAt = Never; s.established; {
		lost := &s.flight.lost
		for lost.Len() > 0 && s.data.has(*lost.At(0)) {
			lost.Pop()
		}
		switch written := s.writtenAt(s.next); {
		case s.flight.pending >= int(s.window):
			s.windowFullAt = now
			return
		case lost.Len() == 0 && written > now:
			s.rate.noteAppLimited(s.flight.pending)
			s.sendAt = written
			return
		case s.pacedUntil > now:
			s.sendAt, s.windowFullAt = s.pacedUntil, now
			return
		case lost.Len() > 0:
			s.transmit(now, lost.Pop())
		default:
			s.transmit(now, s.next)
		}
	}
}

func (s *sender) transmit(now time.Duration, sequence int64) {
	s.segment = Segment{
		Size: HeaderLen + int(s.config.dataBefore(sequence+1)-s.config.dataBefore(sequence)), ECN: s.ecn,
		number: s.flight.nextNumber(), sequence: sequence, sentAt: now, rate: s.rate.mark(now, s.flight.pending),
	}
	s.flight.add(&s.segment)
	if sequence == s.next {
		s.next++
	} else if s.ecn == aqm.ECT0 {
		s.segment.ECN = aqm.NotECT // RFC 3168 section 6.1.5
	}

	// Linux does not pace the initial window.
	if s.sent++; s.pacingRate > 0 && s.sent >= initialWindow {
		s.pacedUntil = now + time.Duration(float64(time.Second)/s.pacingRate)
	}
	if s.timeoutAt == Never {
		s.setTimers(now)
	}
	s.network.Send(now, &s.segment)
}
