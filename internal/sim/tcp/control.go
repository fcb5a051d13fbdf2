package tcp

import "time"

const (
	initialWindow = 10 // segments (RFC 6928)
	minWindow     = 2  // after a reduction
)

// A control is a congestion control algorithm. It sets the window and the pacing rate of its path.
type control interface {
	// acknowledged takes what an acknowledgement, or the timer for losses, has shown.
	acknowledged(a *feedback)

	// These are called before the phase changes: when it is over, and when the
	// retransmission timer has run out.
	recovered()
	timedOut()
}

// A path is what the sender shares with its control.
type path struct {
	window     float64 // segments, of which the whole ones may be in flight
	pacingRate float64 // segments a second; zero is not paced

	rtt   rttEstimate
	phase phase
	sent  int64 // segments, with retransmissions
	lost  int64
}

// A phase is the state of loss recovery. Each but open lasts until all the data that had been
// sent at its start is acknowledged.
type phase uint8

const (
	open         phase = iota
	afterMark          // Linux's CWR
	afterLoss          // fast recovery
	afterTimeout       // slow start from one segment
)

// Feedback is what one acknowledgement has shown.
type feedback struct {
	now                     time.Duration
	delivered, marked, lost int   // segments
	inFlight                int   // after those
	advanced                bool  // the first missing segment is among those delivered
	previous                phase // before the losses and marks

	rtt           time.Duration // zero if nothing was delivered
	windowLimited bool          // the window has held the sender back in this round trip

	rate       float64  // of delivery, in segments a second; zero if it is not known
	atSending  rateMark // of the segment that the rate is measured from
	deliveries int64    // so far
}

func newControl(config *Config, p *path, lot func() float64) control {
	switch config.Control {
	case "reno":
		return newLossBased(p, reno{})
	case "bbr":
		return newBBR(p, config.FrameLen, lot)
	case "prague":
		return newPrague(p)
	default:
		return newLossBased(p, newCubic())
	}
}
