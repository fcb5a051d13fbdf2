package status

import (
	"fmt"
	"slices"
	"strings"

	"github.com/prorata-router/prorata/aqm"
)

// A Verdict says whether the classes lose packets in the target ratio, and if not, why.
type Verdict string

// The verdicts.
const (
	NoVerdict Verdict = ""     // the discipline promises no ratio
	Idle      Verdict = "idle" // no class has enough packets to tell its loss

	Paused           Verdict = "paused" // now or in the last 10 s
	NoLoss           Verdict = "no loss"
	OneClass         Verdict = "only one class"
	TooFewDrops      Verdict = "too few drops to judge"
	OnTarget         Verdict = "on target"
	OffTarget        Verdict = "off target"
	Infeasible       Verdict = "target cannot be met"
	GuaranteeInForce Verdict = "guarantee in force"
	LossOutsideQueue Verdict = "loss outside the queue"
	Uncounted        Verdict = "cannot be judged" // the counts miss part of the path; a note says which
)

// What to do about the verdicts whose advice does not depend on the port.
const (
	adviceTooFewDrops = "The drops are too few to tell the ratio from chance. Nothing needs mending; to see the ratio, raise the load."
	adviceInfeasible  = "A class would have to lose more than it sends. Lower the load, raise the rate, or narrow the ratio."
	adviceOffAtHop    = "If the load has just changed, wait 10 s. Otherwise look for a class that sends in bursts, and give the queue a longer limit."
	adviceOffOnPath   = "An earlier hop loses packets in another ratio, or the classes take different paths. Look at the status of the routers before this one."
	adviceNoCarrier   = "Give that link a carrier, or judge each hop by itself."
	adviceMarks       = "Judge each hop by itself, where marks count with drops."
)

// A judgement is a verdict, and what to do about it.
type judgement struct {
	verdict Verdict
	advice  string
}

func (p *Port) setHop(j judgement)  { p.Verdict, p.Advice = j.verdict, j.advice }
func (p *Port) setPath(j judgement) { p.PathVerdict, p.PathAdvice = j.verdict, j.advice }

// judge gives the port its verdicts, from the losses at this hop and on the path up to it.
func (p *Port) judge(hop, path classLosses, outside outsideLoss, discipline aqm.Properties) {
	here, soFar := hop.verdict(), path.verdict()
	switch {
	case !discipline.Proportional:
		p.Infeasible = false
		p.Verdict, p.PathVerdict = withoutRatio(here), withoutRatio(soFar)
		if outside.matters(0) {
			p.Verdict, p.PathVerdict = NoVerdict, NoVerdict
		}
		return
	case outside.matters(hop.best().share):
		j := judgement{LossOutsideQueue, outside.advice()}
		p.setHop(j)
		p.setPath(j)
		return
	case p.Infeasible:
		here, soFar = Infeasible, Infeasible
	}

	offAtHop, offOnPath := adviceOffAtHop, adviceOffOnPath
	if here == OffTarget {
		offOnPath = offAtHop
	}
	if !discipline.UsesCounts && p.lossBefore() {
		offAtHop = p.Discipline + " does not allow for loss at earlier hops. Use epld-path, with a carrier between the routers."
		offOnPath = offAtHop
	}
	p.setHop(p.explain(here, offAtHop))
	p.setPath(p.explain(soFar, offOnPath))
	if p.marks() {
		p.leaveOutMarks("this port")
	}
}

// judgePaused is for a port whose figures include a pause, which takes packets of every class alike.
func (p *Port) judgePaused() {
	j := judgement{Paused, "The port was paused in the last 10 s, so its loss and delay say nothing of the ratio."}
	if p.Paused {
		j.advice = `The port's rate is set to 0, so it sends nothing. Give it a rate with "prorata set", or reload.`
	}
	p.setHop(j)
	p.setPath(j)
}

// withoutRatio keeps a verdict only if it makes no claim about a ratio.
func withoutRatio(v Verdict) Verdict {
	if v == Idle || v == NoLoss {
		return v
	}
	return NoVerdict
}

// missesTarget reports whether the ratio is known not to hold.
func (v Verdict) missesTarget() bool { return v == OffTarget || v == Infeasible }

// explain adds advice to a verdict on the ratio, or replaces it if a guarantee is the cause.
func (p *Port) explain(v Verdict, ifOffTarget string) judgement {
	if overriding := p.overridingGuarantees(); v.missesTarget() && len(overriding) > 0 {
		return judgement{GuaranteeInForce, fmt.Sprintf(
			"The ratio gives way to %s, as configured. To have both, lower the load or relax the guarantee.", strings.Join(overriding, " and "))}
	}
	return judgement{v, map[Verdict]string{TooFewDrops: adviceTooFewDrops, Infeasible: adviceInfeasible, OffTarget: ifOffTarget}[v]}
}

// lossBefore reports whether some class has lately lost packets at an earlier hop.
func (p *Port) lossBefore() bool {
	const roundingError = 1e-4
	return slices.ContainsFunc(p.Classes, func(c Class) bool { return c.Loss != nil && *c.PathLoss > *c.Loss+roundingError })
}

// marks reports whether the port has lately marked packets with ECN.
func (p *Port) marks() bool {
	return slices.ContainsFunc(p.Classes, func(c Class) bool { return c.Marking > 0 })
}

// leaveOutMarks allows for ECN on the way. The target then holds for drops and
// marks together, but the counts tell only of drops.
func (p *Port) leaveOutMarks(where string) {
	p.PathNotes = append(p.PathNotes, "ECN marks at "+where+" are not counted from end to end.")
	if p.PathVerdict == OffTarget {
		p.setPath(judgement{Uncounted, adviceMarks})
	}
}
