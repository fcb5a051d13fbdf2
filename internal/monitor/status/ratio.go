package status

import (
	"math"
	"slices"
)

const (
	// minDrops is how many the best class needs in the window for ratios to be given.
	minDrops = 20

	// tolerance is how far a ratio that is on target may be from it.
	tolerance = 0.1

	// sigmas is how many standard errors of a count of drops are put down to chance.
	sigmas = 3
)

// A classLoss is one class's loss in the window.
type classLoss struct {
	target  float64 // the configured loss
	offered float64 // packets that the sources sent; 0 if too few to tell
	share   float64 // of those, the ones lost
}

func (c classLoss) known() bool   { return c.offered > 0 }
func (c classLoss) lost() float64 { return math.Round(c.share * c.offered) }

type classLosses []classLoss

// best returns the class that should lose least, of those with traffic if any has.
func (all classLosses) best() classLoss {
	best := all[0]
	for _, c := range all {
		if c.known() && !best.known() || c.known() == best.known() && c.target < best.target {
			best = c
		}
	}
	return best
}

// ratio returns a class's loss over that of the best, or nil if it cannot be told.
func (all classLosses) ratio(class int) *float64 {
	best := all.best()
	if !all[class].known() || best.lost() < minDrops {
		return nil
	}
	return new(all[class].share / best.share)
}

// verdict compares the losses with the target, and knows nothing of their causes.
func (all classLosses) verdict() Verdict {
	known := slices.DeleteFunc(slices.Clone(all), func(c classLoss) bool { return !c.known() })
	var lost, weighted float64
	for _, c := range known {
		lost += c.lost()
		weighted += c.target * c.offered
	}
	switch {
	case len(known) == 0:
		return Idle
	case lost == 0:
		return NoLoss
	case len(known) == 1:
		return OneClass
	}

	best := known.best()
	if best.lost() < minDrops {
		// The best class has too few drops for a ratio. If its share of the drops should
		// have been far larger, then chance is not the reason.
		if due := lost * best.target * best.offered / weighted; due-sigmas*math.Sqrt(due) > 2*minDrops {
			return OffTarget
		}
		return TooFewDrops
	}

	verdict := OnTarget
	for _, c := range known {
		due := best.share * c.target / best.target
		chance := sigmas * math.Sqrt(1/best.lost()+1/(due*c.offered))
		switch off := math.Abs(c.share/due - 1); {
		case off > max(tolerance, chance):
			return OffTarget
		case off > tolerance:
			verdict = TooFewDrops
		}
	}
	return verdict
}
