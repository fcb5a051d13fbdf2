package aqm

import (
	"cmp"
	"time"
)

// PI2 has the settings of the "pi2" trigger.
type PI2 struct {
	// Target is the wait to hold. The default is 15 ms less the time of half a full
	// packet, and at least that of two and a half.
	Target time.Duration
}

const (
	pi2Target        = 15 * time.Millisecond
	pi2TargetPackets = 3

	// pi2LimitTargets is the default limit, in targets. It leaves room for the end of a slow start.
	pi2LimitTargets = 10

	// The loop is made stable for round trips up to pi2Path and the target together.
	// For that round trip R its gains are 0.1/R² and 0.3/R, which at 100 ms are about
	// those of DualPI2.
	pi2Path             = 85 * time.Millisecond
	pi2IntegralGain     = 0.1
	pi2ProportionalGain = 0.3

	// A queue counts as draining while the wait is under pi2Draining of a recent peak
	// that was over pi2LongQueue targets and pi2LongPackets full packets. A shorter queue
	// falls by that much by chance.
	pi2LongQueue      = 3
	pi2LongPackets    = 200
	pi2Draining       = 0.9
	pi2PeakRoundTrips = 8

	pi2Interval  = 4 * time.Millisecond // between updates
	pi2MarkLimit = 0.25                 // the share past which packets are dropped, and not marked
)

func (c *Config) resolvePI2() error {
	natural := c.fillPI2()
	if most := max(natural, time.Second); c.PI2.Target < 100*time.Microsecond || c.PI2.Target > most {
		return invalid("pi2.target", "out of range; use 100us to %v", most)
	}
	return nil
}

// fillPI2 fills in the target, and a limit that follows from it. It returns the default target.
func (c *Config) fillPI2() (natural time.Duration) {
	rate := c.nominalRate()

	// TCP comes in bursts, so most of its packets wait a little longer than the mean.
	roomy := max(pi2Target, rate.timeFor(pi2TargetPackets*fullSize))
	natural = (roomy - rate.timeFor(fullSize/2)).Round(time.Millisecond)
	c.PI2.Target = cmp.Or(c.PI2.Target, natural)

	if c.Limit == 0 && c.LimitTime == 0 && c.LimitBytes == 0 && c.Rate != 0 {
		c.LimitTime = pi2LimitTargets * max(c.PI2.Target, roomy)
		if c.byteLimit() > maxSlots*fullSize {
			c.LimitTime, c.LimitBytes = 0, maxSlots*fullSize
		}
	}
	return natural
}

// pi2Controller is the "pi2" trigger. As in RFC 9332, a PI controller steers the square
// root of the share to drop so that the wait stays at a target. TCP's rate falls with that
// root, so one pair of gains suits any rate and any number of flows.
//
// It departs from the RFC in five ways.
//
//   - Only the integral is kept from one update to the next. The RFC keeps the whole
//     output, and so drops whenever a short queue grows, which a long path cannot afford.
//   - A packet that finds the buffer empty is never dropped, and the integral decays
//     while the link is idle. The drops of a flood then end soon after it.
//   - Beyond half of the limit the share rises at once, and reaches 1 at the limit. A
//     sudden flood is then met by early drops, which cost far less than push-outs.
//   - Nothing is dropped while a long queue drains, unless the share is that of a flood.
//   - A third of the limit counts as the target, if it is a shorter wait than that.
type pi2Controller struct {
	_    cacheLine
	link *shaper
	pi2Parameters

	// What the arrivals since the last update have found.
	arrivals, bytes int
	idle            time.Duration

	peak     float64 // of the wait; it decays over some round trips
	integral float64
	share    float64
	updated  time.Duration
}

type pi2Parameters struct {
	// Times are in seconds.
	target, roundTrip, longWait      float64
	secondsPerByte, secondsPerPacket float64
	halfBytes, halfLength            int
}

func (c *pi2Controller) configure(config *Config) {
	old := c.secondsPerByte
	if c.pi2Parameters = newPI2Parameters(config); old != 0 {
		c.peak *= c.secondsPerByte / old // or a faster link would pass for a queue that drains
	}
}

func newPI2Parameters(c *Config) pi2Parameters {
	const targetsInLimit = 3
	target := c.PI2.Target.Seconds()
	return pi2Parameters{
		target: target, roundTrip: pi2Path.Seconds() + target,
		longWait: max(pi2LongQueue*target, c.nominalRate().timeFor(pi2LongPackets*fullSize).Seconds()),

		secondsPerByte:   max(1/c.nominalRate().Bytes(time.Second), targetsInLimit*target/float64(c.byteLimit())),
		secondsPerPacket: targetsInLimit * target / float64(c.Limit),
		halfBytes:        c.byteLimit() / 2,
		halfLength:       (c.Limit + 1) / 2,
	}
}

func (c *pi2Controller) arrive(b *buffer, now, idle time.Duration) (float64, bool) {
	c.arrivals++
	c.bytes += b.bytes
	c.idle += idle
	if now-c.updated >= pi2Interval {
		c.update(b, now, idle)
	}

	if b.length == 0 {
		return 0, false
	}
	share := c.share
	if b.bytes > c.halfBytes || b.length > c.halfLength {
		beyond := min(max(float64(b.bytes)/float64(c.halfBytes), float64(b.length)/float64(c.halfLength))-1, 1)
		share = max(share, beyond*beyond)
	}
	return share, share > pi2MarkLimit
}

func (c *pi2Controller) update(b *buffer, now, idle time.Duration) {
	var wait float64
	if idle < pi2Interval {
		queued := max(float64(c.bytes)/float64(c.arrivals)*c.secondsPerByte, float64(b.length)*c.secondsPerPacket)
		wait = queued + max(c.link.free-now, 0).Seconds() // for the packet on the link
	}
	elapsed := min((now-c.updated).Seconds()/c.roundTrip, 1) // in round trips
	excess := (wait - c.target) / c.roundTrip

	c.integral += pi2IntegralGain * excess * elapsed
	c.integral = min(max(c.integral, 0), 1) * max(1-c.idle.Seconds()/c.roundTrip, 0)
	root := min(max(c.integral+pi2ProportionalGain*excess, 0), 1)
	c.share = root * root

	// A long queue that is draining shows that the senders have slowed down already. More
	// drops would cut them back again, as after the overshoot of a slow start.
	c.peak = max(c.peak*(1-elapsed/pi2PeakRoundTrips), wait)
	if c.peak > c.longWait && wait < pi2Draining*c.peak && c.share < pi2MarkLimit {
		c.share, c.integral = 0, c.integral*(1-elapsed)
	}
	c.updated, c.arrivals, c.bytes, c.idle = now, 0, 0, 0
}
