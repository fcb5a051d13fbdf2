package papers

import (
	"context"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/sim"
)

// shortRunner measures for two seconds. If discipline is set, it replaces that of every link.
func shortRunner(t *testing.T, discipline string) *runner {
	simulate := func(ctx context.Context, progress *sim.Progress, jobs ...result.Job) ([]*result.Outcome, error) {
		for _, job := range jobs {
			job.Scenario.WarmUp, job.Scenario.Duration = time.Second, 3*time.Second
			if discipline != "" {
				eachQueue(job.Scenario, func(q *aqm.Config) { *q = aqm.Config{Discipline: discipline, Limit: 100} })
			}
		}
		return sim.Run(ctx, progress, jobs...)
	}
	return &runner{ctx: t.Context(), progress: new(sim.Progress), simulate: simulate}
}

func TestClaimsFailUnderADisciplineThatIgnoresClasses(t *testing.T) {
	for _, experiment := range []func(*runner) Result{surfWeighted, surfUtility} {
		if r := experiment(shortRunner(t, "")); r.Verdict != Holds {
			t.Errorf("%s %s: %s", r.Title, r.Verdict, r.Finding)
		}
	}
	for _, experiment := range []func(*runner) Result{surfWeighted, surfUtility, surfLayers, epldFigure5} {
		if r := experiment(shortRunner(t, "fifo")); r.Verdict != Fails || strings.Contains(r.Finding, "confirms") {
			t.Errorf("under fifo, %s %s: %s", r.Title, r.Verdict, r.Finding)
		}
	}
}

func TestTheFindingNamesTheCriteria(t *testing.T) {
	yes, no := criterion{"a rises", true}, criterion{"b falls", false}
	for _, test := range []struct {
		criteria []criterion
		verdict  Verdict
		finding  string
	}{
		{[]criterion{yes}, Holds, "1. The run confirms that a rises."},
		{[]criterion{no, yes}, Partly, "1. The run confirms that a rises. The run does not confirm that b falls."},
		{[]criterion{no}, Fails, "1. The run does not confirm that b falls."},
		{nil, Fails, "1."},
	} {
		if r := judge(Result{Finding: "1."}, test.criteria...); r.Verdict != test.verdict || r.Finding != test.finding {
			t.Errorf("%v: it %s: %s", test.criteria, r.Verdict, r.Finding)
		}
	}
}

// A run with no loss has ratios that are NaN.
func TestMissingOrFlatFiguresMeetNoCriterion(t *testing.T) {
	if worstError(2, 2, math.NaN(), 2) < 1 || falling([]float64{3, math.NaN(), 1}) || falling([]float64{1, 1}) {
		t.Error("a criterion is met")
	}
}
