package report

import (
	"strings"
	"testing"

	"github.com/prorata-router/prorata/internal/result"
)

func TestClassesFromDifferentHostsAreCompared(t *testing.T) {
	s := simulate(t, dumbbell).Points[0]
	second, atLink := s.Flows[1], s.Links[0].Classes[1]
	if second.TargetRatio != 4 || second.ReferenceClass != "gold" || second.RatioNote != "" || atLink.TargetRatio != 4 {
		t.Errorf("flow %+v, link %+v", second, atLink)
	}
	near(t, "the flow's ratio", *second.Ratio, 4, 0.05)
	near(t, "the link's ratio", *atLink.Ratio, 4, 0.05)

	if idle := simulate(t, dumbbell, "links.2.rate=10Mbit").Points[0].Flows[1]; idle.TargetRatio != 4 || idle.Ratio != nil {
		t.Errorf("without drops: %+v", idle)
	}
}

func TestMarksCountInTheRatios(t *testing.T) {
	s := simulate(t, dumbbell, "flows.*.ecn=true", "flows.*.source=tcp", "flows.*.count=2", "links.2.queue.ecn=true", "links.2.delay=20ms", "duration=60s").Points[0]
	if s.Flows[1].Marked == 0 || s.Links[0].Classes[1].Ratio == nil {
		t.Fatalf("nothing was marked: %+v", s.Links[0])
	}
	near(t, "the link's ratio", *s.Links[0].Classes[1].Ratio, *s.Flows[1].Ratio, 0.05)
}

func TestFlowsOverDifferentBottlenecksAreComparedOnlyAtLinks(t *testing.T) {
	s := simulate(t, `
classes: [{name: gold, dscp: [EF], loss: 1}, {name: bronze, dscp: [default], loss: 4}]
hosts: [a, b, c, d]
routers: [r1, r2]
links:
  - {from: a, to: r1}
  - {from: r1, to: r2, rate: 2Mbit, carrier: {type: shim, ethertype: 0x88B5}}
  - {from: r2, to: c, rate: 2Mbit}
  - {from: r2, to: b}
  - {from: r2, to: d}
flows:
  - {name: long, from: a, to: c, class: bronze, rate: 1Mbit}
  - {from: a, to: b, class: gold, rate: 1200Kbit}
  - {from: d, to: c, class: gold, rate: 1400Kbit}
`).Points[0]
	if long := s.Flows[0]; long.TargetRatio != 1 || long.ReferenceClass != "bronze" {
		t.Errorf("the long flow is compared with a short one: %+v", long)
	}
	for _, l := range s.Links {
		near(t, "the ratio at "+l.name(), *l.Classes[1].Ratio, 4, 0.1)
	}
}

// withLosses makes up a run of the dumbbell with so few packets that no single window says anything.
func withLosses(t *testing.T, gold, bronze uint64, changes ...string) *Results {
	o := result.New(result.Job{Scenario: decode(t, dumbbell, changes...)})
	for i, lost := range []uint64{gold, bronze} {
		for window := range o.Flows[i].Windows {
			o.Flows[i].Windows[window] = result.Tally{Sent: 90, Delivered: 90 - lost}
			o.Flows[i].Add(o.Flows[i].Windows[window])
		}
	}
	return resultsOf(o)
}

func TestMissedRatiosAreExplained(t *testing.T) {
	for name, test := range map[string]struct {
		results *Results
		want    RatioNote
	}{
		"on target":              {withLosses(t, 20, 80), ""},
		"missed, but feasible":   {withLosses(t, 30, 60), ""},
		"far out of reach":       {withLosses(t, 45, 88), Infeasible},
		"out of reach at times":  {withLosses(t, 25, 87), Infeasible},
		"just out of reach":      {withLosses(t, 24, 89), Infeasible},
		"no promise under red":   {withLosses(t, 80, 80, "links.2.queue.discipline=red"), ""},
		"a lossy link":           {withLosses(t, 14, 27, "links.2.loss=10%"), OutsideLoss},
		"a lossy unshaped link":  {withLosses(t, 5, 35, "links.1.loss=20%"), OutsideLoss},
		"a floor for bronze":     {simulate(t, dumbbell, "classes.bronze.min_share=50%"), Guarantee},
		"a bound for gold":       {simulate(t, dumbbell, "classes.gold.max_loss=2%"), Guarantee},
		"a bound never reached":  {simulate(t, dumbbell, "classes.gold.max_loss=50%"), ""},
		"overload, as simulated": {simulate(t, dumbbell, "flows.first.rate=4Mbit"), Infeasible},
	} {
		flows, text := test.results.Points[0].Flows, written(t, test.results.WriteText)
		if f := flows[1]; f.RatioNote != test.want || f.Infeasible != (test.want == Infeasible) || flows[0].RatioNote != "" {
			t.Errorf("%s: the notes are %q and %q, want none and %q", name, flows[0].RatioNote, f.RatioNote, test.want)
		}
		if strings.Contains(text, "infeasible") != (test.want == Infeasible) || (len(test.results.Warnings()) == 0) != (test.want == "") {
			t.Errorf("%s:\n%s", name, text)
		}
		contains(t, text, strings.TrimSpace(string(test.want)+" b > r > s"))
	}
}
