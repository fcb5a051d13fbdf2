package status

import (
	"fmt"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/stats"
)

// A Guarantee is one that a class has on a port, with figures for the last 10 s.
type Guarantee struct {
	Name  string         `json:"name"`  // max_loss, max_delay or min_share
	Value float64        `json:"value"` // a fraction, or seconds
	State GuaranteeState `json:"state"`

	// Measured is the class's loss end to end, its p99 of delay, or its share of the
	// port's rate. It is nil with too few packets behind it.
	Measured *float64 `json:"measured"`

	Enforced uint64 `json:"enforced"` // packets that it protected
	Missed   uint64 `json:"missed"`   // packets for which it gave way

	bendsRatio bool // it protected enough packets from a drop to account for a ratio off target
}

// A GuaranteeState says what a guarantee has lately done.
type GuaranteeState string

// The states. A guarantee has the last one that applies.
const (
	NotNeeded GuaranteeState = "not needed"
	InForce   GuaranteeState = "in force"
	Missed    GuaranteeState = "missed"
	Suspended GuaranteeState = "suspended" // the class is flooding
)

const (
	maxLoss  = "max_loss"
	maxDelay = "max_delay"
	minShare = "min_share"
)

// setGuarantees follows the class's other figures. The traffic is that of the window.
func (c *Class) setGuarantees(promised aqm.Guarantee, recent *stats.Traffic, capacity float64) {
	counted := &recent.Guarantees
	add := func(name string, value float64, measured *float64, enforced, missed uint64) {
		if value == 0 {
			return
		}
		g := Guarantee{Name: name, Value: value, Measured: measured, State: NotNeeded, Enforced: enforced, Missed: missed}
		switch {
		case counted.Suspended > 0 && name != minShare:
			g.State = Suspended
		case missed > 0:
			g.State = Missed
		case enforced > 0:
			g.State = InForce
		}
		g.bendsRatio = name != maxDelay && enforced >= minDrops && float64(enforced) >= tolerance/2*float64(recent.Arrivals)
		c.Guarantees = append(c.Guarantees, g)
	}
	add(maxLoss, promised.MaxLoss, c.PathLoss, counted.Enforced.MaxLoss, counted.Missed.MaxLoss)
	add(maxDelay, promised.MaxDelay.Seconds(), c.DelayP99, counted.Enforced.MaxDelay, counted.Missed.MaxDelay)
	var share *float64
	if capacity > 0 {
		share = new(c.Throughput / capacity)
	}
	add(minShare, promised.MinShare, share, counted.Enforced.MinShare, counted.Missed.MinShare)
}

// overridingGuarantees names those that have lately taken precedence over the ratio.
func (p *Port) overridingGuarantees() (names []string) {
	for _, c := range p.Classes {
		for _, g := range c.Guarantees {
			if g.bendsRatio {
				names = append(names, fmt.Sprintf("the %s of %s", g.Name, c.Name))
			}
		}
	}
	return names
}

// String returns a phrase such as "max_loss 0.50%: in force; loss end to end 0.49%".
func (g Guarantee) String() string {
	format, measure := percent, "loss end to end"
	switch g.Name {
	case maxDelay:
		format, measure = milliseconds, "delay p99"
	case minShare:
		measure = "share of the rate"
	}
	state := string(g.State)
	switch g.State {
	case Missed:
		state += fmt.Sprintf(" for %d packets", g.Missed)
	case Suspended:
		state += " while the class floods"
	case NotNeeded, InForce:
	}
	return fmt.Sprintf("%s %s: %s; %s %s", g.Name, format(&g.Value), state, measure, format(g.Measured))
}
