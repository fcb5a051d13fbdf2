package aqm

import (
	"slices"
	"time"
)

const (
	// unboundedReserve is kept for the classes with neither MaxLoss nor MaxDelay. It is a
	// fraction of the part of the link that no MinShare claims.
	unboundedReserve = 0.25

	// A bucket saves up its rate for bucketSpan, and at least bucketPackets full packets.
	bucketSpan    = 200 * time.Millisecond
	bucketPackets = 4
)

// A bucket is a token bucket that tells whether traffic has lately kept within a rate.
// It can go into debt as far as it can save, so that a gap in traffic which is over the
// rate does not pass for traffic under it.
type bucket struct {
	bytesPerNano float64
	depth        float64
	tokens       float64 // in bytes
	filled       time.Duration
}

// configure sets the rate to a share of the link from now on. The bucket stays as full as
// it was, in proportion. One that had no rate starts full.
func (b *bucket) configure(link Rate, share float64, now time.Duration) {
	depth := max(share*link.Bytes(bucketSpan), bucketPackets*fullSize)
	if b.fill(now); b.bytesPerNano == 0 {
		b.tokens = depth
	} else {
		b.tokens *= depth / b.depth
	}
	b.bytesPerNano, b.depth = share*link.Bytes(time.Nanosecond), depth
}

func (b *bucket) fill(now time.Duration) {
	if now > b.filled {
		b.tokens = min(b.tokens+float64(now-b.filled)*b.bytesPerNano, b.depth)
		b.filled = now
	}
}

func (b *bucket) spend(bytes float64) { b.tokens = max(b.tokens-bytes, -b.depth) }

func (b *bucket) hasTokens() bool { return b.tokens > 0 }

// allowances tell which of the bounded classes, those with MaxLoss or MaxDelay, are flooding.
//
// Together they may claim the link, less the other classes' MinShare and unboundedReserve.
// While they claim more, each is held to its own MinShare and an equal part of the rest.
// A class's claim is what it sends, less what its MaxLoss allows to be dropped.
type allowances struct {
	joint bucket
	own   []bucket // by class
}

func (a *allowances) configure(link Rate, guarantees []Guarantee, now time.Duration) {
	unclaimed, joint, bounded := 1.0, 0.0, 0.0
	for _, g := range guarantees {
		unclaimed = max(unclaimed-g.MinShare, 0)
		if g.isBounded() {
			joint += g.MinShare
			bounded++
		}
	}
	if slices.ContainsFunc(guarantees, func(g Guarantee) bool { return !g.isBounded() }) {
		unclaimed *= 1 - unboundedReserve
	}

	a.joint.configure(link, joint+unclaimed, now)
	for class, g := range guarantees {
		a.own[class].configure(link, g.MinShare+unclaimed/max(bounded, 1), now)
	}
}

// claim notes an arrival of a bounded class, and reports whether the class is flooding.
func (a *allowances) claim(class int, bytes float64, now time.Duration) (flooding bool) {
	own := &a.own[class]
	own.fill(now)
	own.spend(bytes)
	a.joint.fill(now)
	a.joint.spend(bytes)
	return !own.hasTokens() && !a.joint.hasTokens()
}
