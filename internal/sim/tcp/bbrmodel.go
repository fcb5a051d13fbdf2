package tcp

import (
	"math"
	"slices"
	"time"
)

// A bbrModel is what BBR has measured of its path. Rates are in segments a second.
type bbrModel struct {
	round    int64
	roundEnd int64 // the round is over when a segment sent after so many deliveries arrives
	newRound bool

	rates         [11]float64 // the greatest of this round and of each of the ten before it
	rateRound     int64       // of the latest of those
	greatest      float64
	distrustUntil int64 // the count of deliveries up to which a low rate is of BBR's own making
	policer       policerDetector

	leastRTT, leastRTTAt time.Duration

	// By how many segments acknowledgements have run ahead of the rate, as when they come in
	// bunches. It is the most in each of two periods of five rounds.
	extra        [2]float64
	burstStart   time.Duration
	burstCounted float64
}

func (m *bbrModel) rate() float64 {
	if m.policer.inUse {
		return m.policer.rate
	}
	return m.greatest
}

func (m *bbrModel) extraAcknowledged() float64 {
	const longest = 100 * time.Millisecond
	return math.Floor(min(max(m.extra[0], m.extra[1]), m.rate()*longest.Seconds()))
}

// updateModel reports whether a policer's rate has just been given up.
func (m *bbrModel) updateModel(a *feedback, p *path, probingRate bool) (policerGone bool) {
	if m.newRound = false; a.rate == 0 {
		return false
	}
	if a.atSending.delivered >= m.roundEnd {
		m.round, m.roundEnd, m.newRound = m.round+1, a.deliveries, true
	}
	lowByChoice := a.atSending.appLimited || a.atSending.delivered < m.distrustUntil
	policerGone = m.policer.update(a, p.lost, m.newRound, lowByChoice, probingRate)
	if !lowByChoice || a.rate >= m.greatest {
		m.addRate(a.rate)
	}
	m.updateExtra(a, p.window)
	return policerGone
}

func (m *bbrModel) addRate(rate float64) {
	for ; m.rateRound < m.round; m.rateRound++ {
		m.rates[(m.rateRound+1)%int64(len(m.rates))] = 0
		m.greatest = slices.Max(m.rates[:])
	}
	inRound := &m.rates[m.round%int64(len(m.rates))]
	*inRound, m.greatest = max(*inRound, rate), max(m.greatest, rate)
}

func (m *bbrModel) updateExtra(a *feedback, window float64) {
	const rounds = 5
	extra := &m.extra[m.round/rounds%2]
	if m.newRound && m.round%rounds == 0 {
		*extra = 0
	}
	expected := math.Floor(m.rate() * (a.now - m.burstStart).Seconds())
	if m.burstCounted <= expected {
		m.burstStart, m.burstCounted, expected = a.now, 0, 0
	}
	m.burstCounted += float64(a.delivered)
	*extra = max(*extra, min(m.burstCounted-expected, window))
}

// A policerDetector takes heavy loss at a steady rate for the work of a token-bucket policer.
// BBR then keeps to that rate for a while. This is why it collapses at a loss of about 20%.
type policerDetector struct {
	inUse bool
	rate  float64 // of the last lossy interval, or the policer's

	sampling        bool
	rounds          int
	start           time.Duration
	delivered, lost int64 // at the start
}

// update reports whether the policer's rate has just been given up.
func (d *policerDetector) update(a *feedback, lost int64, newRound, lowByChoice, probingRate bool) bool {
	const leastRounds, mostRounds, roundsInUse, heavyLoss, alike = 4, 16, 48, 50.0 / 256, 1.0 / 8
	if newRound && (probingRate || !d.inUse) {
		d.rounds++
	}
	restart := policerDetector{sampling: true, start: a.now, delivered: a.deliveries, lost: lost}

	switch {
	case d.inUse && d.rounds >= roundsInUse:
		*d = policerDetector{}
		return true
	case d.inUse:
	case lowByChoice || d.sampling && d.rounds > mostRounds:
		*d = policerDetector{}
	case a.lost == 0: // an interval begins and ends with a loss
	case !d.sampling:
		*d = restart
	case d.rounds >= leastRounds && a.now > d.start && float64(lost-d.lost) >= heavyLoss*float64(a.deliveries-d.delivered):
		restart.rate = float64(a.deliveries-d.delivered) / (a.now - d.start).Seconds()
		if math.Abs(restart.rate-d.rate) <= alike*d.rate && d.rate > 0 {
			restart.inUse, restart.rate = true, (restart.rate+d.rate)/2
		}
		*d = restart
	}
	return false
}
