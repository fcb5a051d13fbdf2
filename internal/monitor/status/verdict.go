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

// A Verdict says whether the classes lose packets in the target ratio.
type Verdict string

// The verdicts.
const (
	Idle        Verdict = "idle" // no class has enough packets to tell its loss
	NoLoss      Verdict = "no loss"
	OneClass    Verdict = "only one class"
	TooFewDrops Verdict = "too few drops to judge"
	OnTarget    Verdict = "on target"
	OffTarget   Verdict = "off target"
	Infeasible  Verdict = "target cannot be met"
	Uncounted   Verdict = "cannot be judged" // the counts miss part of the path; a note says which
)

// A tally is one class's loss in the window.
type tally struct {
	target  float64 // the configured loss
	offered float64 // packets that the sources sent; 0 if too few to tell
	share   float64 // of those, the ones lost
}

func (t tally) known() bool   { return t.offered > 0 }
func (t tally) lost() float64 { return math.Round(t.share * t.offered) }

type tallies []tally

// best returns the class that should lose least, of those with traffic if any has.
func (all tallies) best() tally {
	best := all[0]
	for _, t := range all {
		if t.known() && !best.known() || t.known() == best.known() && t.target < best.target {
			best = t
		}
	}
	return best
}

// ratio returns a class's loss over that of the best, or nil if it cannot be told.
func (all tallies) ratio(class int) *float64 {
	best := all.best()
	if !all[class].known() || best.lost() < minDrops {
		return nil
	}
	return new(all[class].share / best.share)
}

func (all tallies) verdict() Verdict {
	known := slices.DeleteFunc(slices.Clone(all), func(t tally) bool { return !t.known() })
	var lost, exposure float64
	for _, t := range known {
		lost += t.lost()
		exposure += t.target * t.offered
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
		// There is no ratio. That is no matter of chance if the class was due far more.
		if due := lost * best.target * best.offered / exposure; due-sigmas*math.Sqrt(due) > 2*minDrops {
			return OffTarget
		}
		return TooFewDrops
	}

	verdict := OnTarget
	for _, t := range known {
		due := best.share * t.target / best.target
		chance := sigmas * math.Sqrt(1/best.lost()+1/(due*t.offered))
		switch off := math.Abs(t.share/due - 1); {
		case off > max(tolerance, chance):
			return OffTarget
		case off > tolerance:
			verdict = TooFewDrops
		}
	}
	return verdict
}
