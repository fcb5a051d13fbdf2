package aqm

import (
	"fmt"
	"slices"
	"time"
)

// A Guarantee is what a class is promised beside its loss ratio, under "epld-path".
// A field that is zero promises nothing.
//
// When they cannot all hold, the loss ratio gives way first, then MaxDelay, then
// MinShare, and MaxLoss last. MaxLoss and MaxDelay are suspended while a class floods.
type Guarantee struct {
	MaxLoss  float64       // the most that it loses over the whole path, as a fraction
	MaxDelay time.Duration // its longest wait in the queue
	MinShare float64       // the fraction of the link up to which it loses nothing
}

// GuaranteeCounts are numbers of packets, for each of a class's guarantees.
type GuaranteeCounts struct{ MaxLoss, MaxDelay, MinShare uint64 }

// GuaranteeStats say what has become of a class's guarantees.
type GuaranteeStats struct {
	// Enforced are the packets that a guarantee has protected. Their chance of a drop
	// was lowered or, for MaxDelay, they were sent ahead of their turn.
	Enforced GuaranteeCounts

	// Missed are those for which it gave way. They were dropped in spite of it or,
	// for MaxDelay, they waited too long.
	Missed GuaranteeCounts

	// Suspended are those that arrived while the class was flooding.
	Suspended uint64
}

// Add adds other counts to s.
func (s *GuaranteeStats) Add(other GuaranteeStats) {
	s.Enforced.add(other.Enforced)
	s.Missed.add(other.Missed)
	s.Suspended += other.Suspended
}

func (c *GuaranteeCounts) add(other GuaranteeCounts) {
	c.MaxLoss += other.MaxLoss
	c.MaxDelay += other.MaxDelay
	c.MinShare += other.MinShare
}

// TakeGuaranteeStats returns a class's counts since the last call.
func (q *Queue) TakeGuaranteeStats(class int) (taken GuaranteeStats) {
	if class >= 0 && class < len(q.stats) {
		taken, q.stats[class] = q.stats[class], taken
	}
	return taken
}

// isBounded reports whether the class has a guarantee that a flood could abuse.
func (g Guarantee) isBounded() bool { return g.MaxLoss != 0 || g.MaxDelay != 0 }

// firstSetting names one of the guarantees that are set.
func (g Guarantee) firstSetting() string {
	switch {
	case g.MaxLoss != 0:
		return "max_loss"
	case g.MaxDelay != 0:
		return "max_delay"
	default:
		return "min_share"
	}
}

func (c *Config) hasGuarantees() bool {
	return slices.ContainsFunc(c.Guarantees, func(g Guarantee) bool { return g != Guarantee{} })
}

// checkGuarantees blames a fault on a setting such as "classes[1].max_loss".
func (c *Config) checkGuarantees() error {
	if len(c.Guarantees) != 0 && len(c.Guarantees) != len(c.Loss) {
		return invalid("classes", "guarantees for %d of %d classes; give one to each, or none", len(c.Guarantees), len(c.Loss))
	}

	const roundingError = 1e-9
	var shares float64
	for i, g := range c.Guarantees {
		setting := func(name string) string { return fmt.Sprintf("classes[%d].%s", i, name) }
		switch shares += g.MinShare; {
		case g == Guarantee{}:
		case !(g.MaxLoss >= 0 && g.MaxLoss < 1):
			return invalid(setting("max_loss"), "out of range; use a share under 100%%, such as 1%%")
		case !(g.MinShare >= 0):
			return invalid(setting("min_share"), "out of range; use a share up to 100%%, such as 10%%")
		case shares > 1+roundingError:
			return invalid(setting("min_share"), "the shares add up to %.6g%%; lower them to 100%% or less in all", 100*shares)
		case !c.Properties().KeepsGuarantees:
			return invalid(setting(g.firstSetting()), "%s cannot keep a guarantee; use the discipline %s, or leave this out", c.Discipline, defaultDiscipline)
		case c.Rate == 0:
			return invalid(setting(g.firstSetting()), "a guarantee needs a rate; add one")
		case g.MaxDelay < 0:
			return invalid(setting("max_delay"), "out of range; use a time above 0, such as 5ms")
		}
	}
	return nil
}
