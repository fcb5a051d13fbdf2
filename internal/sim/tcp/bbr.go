package tcp

import (
	"math"
	"time"
)

// The constants of Linux's BBR.
const (
	bbrStartupGain   = 2.885 // 2/ln 2, which doubles the rate in each round
	bbrWindowGain    = 2
	bbrPacingMargin  = 0.99
	bbrMinWindow     = 4
	bbrRTTLifetime   = 10 * time.Second
	bbrProbeRTTTime  = 200 * time.Millisecond
	bbrStartupGrowth = 1.25
	bbrStartupRounds = 3 // without that growth, after which the path is full
)

// bbrCycle is the pacing gains of bbrProbeRate, each for about one round trip.
var bbrCycle = [...]float64{1.25, 0.75, 1, 1, 1, 1, 1, 1}

type bbrMode uint8

const (
	bbrStartup bbrMode = iota
	bbrDrain
	bbrProbeRate
	bbrProbeRTT
)

// bbr is version 1 of "BBR: Congestion-Based Congestion Control", as Linux has it. It paces at
// the greatest delivery rate of late, and keeps two round trips of that rate in flight at
// most. It takes no notice of marks, and little of losses.
type bbr struct {
	*path
	bbrModel
	frameLen int
	lot      func() float64

	mode       bbrMode
	cycle      int // index in bbrCycle
	cycleStart time.Duration

	pathFull   bool
	fullRate   float64 // the last rate that was a clear gain
	flatRounds int

	probeEnd       time.Duration // of bbrProbeRTT; zero until the flight has drained
	probeHadRound  bool
	savedWindow    float64 // from before a recovery or a probe
	conservesUntil int64   // the round in which the window may grow again after a loss
}

func newBBR(p *path, frameLen int, lot func() float64) *bbr {
	return &bbr{path: p, frameLen: frameLen, lot: lot}
}

func (c *bbr) gains() (pacing, window float64) {
	switch {
	case c.mode == bbrStartup:
		return bbrStartupGain, bbrStartupGain
	case c.mode == bbrDrain:
		return 1 / bbrStartupGain, bbrStartupGain
	case c.mode == bbrProbeRTT:
		return 1, 1
	case c.policer.inUse:
		return 1, bbrWindowGain
	default:
		return bbrCycle[c.cycle], bbrWindowGain
	}
}

// flightFor returns the segments in flight that a gain asks for, with room for Linux's bursts.
func (c *bbr) flightFor(gain, extra float64) float64 {
	const slowRate = 1.2e6 / 8 // bytes a second, below which a burst is one segment
	burst := 1.0
	if c.pacingRate*float64(c.frameLen) >= slowRate {
		burst = min(max(math.Floor(c.pacingRate/1024), 2), 44) // a millisecond's worth, up to 64 KB
	}
	segments := math.Ceil(gain*c.rate()*c.leastRTT.Seconds()) + extra + 3*burst
	if c.mode == bbrProbeRate && c.cycle == 0 {
		segments += 2
	}
	return 2 * math.Ceil(segments/2) // an odd one would wait for a delayed acknowledgement
}

func (c *bbr) acknowledged(a *feedback) {
	if c.leastRTT == 0 {
		c.leastRTT, c.leastRTTAt = c.rtt.least, a.now
		c.pacingRate = bbrStartupGain * initialWindow / c.rtt.smoothed.Seconds()
	}
	if c.updateModel(a, c.path, c.mode == bbrProbeRate) {
		c.startCycle(a.now)
	}
	c.updateMode(a)
	c.probeRTT(a)

	pacingGain, windowGain := c.gains()
	if rate := bbrPacingMargin * pacingGain * c.rate(); rate > c.pacingRate || c.pathFull && rate > 0 {
		c.pacingRate = rate
	}
	c.setWindow(a, windowGain)
}

func (c *bbr) updateMode(a *feedback) {
	if !c.pathFull && c.newRound && !a.atSending.appLimited {
		if c.flatRounds++; c.rate() >= bbrStartupGrowth*c.fullRate {
			c.fullRate, c.flatRounds = c.rate(), 0
		}
		c.pathFull = c.flatRounds >= bbrStartupRounds
	}
	if c.mode == bbrStartup && c.pathFull {
		c.mode = bbrDrain
	}
	switch {
	case c.mode == bbrDrain && float64(a.inFlight) <= c.flightFor(1, 0):
		c.startCycle(a.now)
	case c.mode == bbrProbeRate && c.gainIsOver(a):
		c.cycle, c.cycleStart = (c.cycle+1)%len(bbrCycle), a.now
	}
}

// startCycle begins with any gain but the one that drains.
func (c *bbr) startCycle(now time.Duration) {
	c.mode, c.cycleStart = bbrProbeRate, now
	c.cycle = (2 + int(c.lot()*float64(len(bbrCycle)-1))) % len(bbrCycle)
}

func (c *bbr) gainIsOver(a *feedback) bool {
	elapsed, inFlight := a.now-c.cycleStart > c.leastRTT, float64(a.inFlight+a.delivered+a.lost)
	switch gain, _ := c.gains(); {
	case gain > 1:
		return elapsed && (a.lost > 0 || inFlight >= c.flightFor(gain, 0))
	case gain < 1:
		return elapsed || inFlight <= c.flightFor(1, 0)
	default:
		return elapsed
	}
}

// probeRTT empties the queue for a moment when the least round trip has not been seen for long.
func (c *bbr) probeRTT(a *feedback) {
	expired := a.now-c.leastRTTAt > bbrRTTLifetime
	if a.rtt > 0 && (a.rtt < c.leastRTT || expired) {
		c.leastRTT, c.leastRTTAt = a.rtt, a.now
	}
	if expired && c.mode != bbrProbeRTT {
		c.saveWindow(a.previous)
		c.mode, c.probeEnd = bbrProbeRTT, 0
	}

	switch {
	case c.mode != bbrProbeRTT:
		return
	case c.probeEnd == 0 && a.inFlight <= bbrMinWindow:
		c.probeEnd, c.probeHadRound, c.roundEnd = a.now+bbrProbeRTTTime, false, a.deliveries
	case c.probeEnd != 0 && c.newRound:
		c.probeHadRound = true
	}
	c.distrustUntil = a.deliveries + int64(a.inFlight) + 1
	if c.probeEnd != 0 && c.probeHadRound && a.now > c.probeEnd {
		c.leastRTTAt, c.window, c.mode = a.now, max(c.window, c.savedWindow), bbrStartup
		if c.pathFull {
			c.startCycle(a.now)
		}
	}
}

func (c *bbr) saveWindow(in phase) {
	if in < afterLoss && c.mode != bbrProbeRTT {
		c.savedWindow = 0
	}
	c.savedWindow = max(c.savedWindow, c.window)
}

func (c *bbr) setWindow(a *feedback, gain float64) {
	conserved := float64(a.inFlight + a.delivered) // one segment is sent for each that is delivered
	if c.phase == afterLoss && a.previous != afterLoss {
		c.saveWindow(a.previous)
		c.window, c.conservesUntil, c.roundEnd = max(conserved, float64(a.inFlight+1)), c.round+1, a.deliveries
	} else {
		c.window = max(c.window-float64(a.lost), 1)
	}

	var extra float64
	if c.pathFull {
		extra = c.extraAcknowledged()
	}
	switch target := c.flightFor(gain, extra); {
	case c.round < c.conservesUntil:
		c.window = max(c.window, conserved)
	case c.pathFull:
		c.window = max(min(c.window+float64(a.delivered), target), bbrMinWindow)
	case c.window < target || a.deliveries < initialWindow:
		c.window = max(c.window+float64(a.delivered), bbrMinWindow)
	}
	if c.mode == bbrProbeRTT {
		c.window = min(c.window, bbrMinWindow)
	}
}

func (c *bbr) recovered() {
	if c.phase >= afterLoss {
		c.window, c.conservesUntil = max(c.window, c.savedWindow), 0
	}
}

func (c *bbr) timedOut() {
	c.saveWindow(c.phase)
	c.fullRate, c.conservesUntil = 0, 0
}
