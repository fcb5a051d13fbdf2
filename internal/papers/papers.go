// Package papers runs the papers' experiments in the simulator, and judges
// each paper's claim by what it measures.
//
// The papers' figures themselves were not at hand, so the claims are those that
// their texts make about them.
package papers

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/prorata-router/prorata/internal/report"
	"github.com/prorata-router/prorata/internal/report/table"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/sim"
)

// A Paper is a source of claims.
type Paper struct {
	Name        string // on the command line
	Title       string
	Authors     string
	experiments []func(*runner) Result
}

// Papers lists the papers, in the order of the report.
var Papers = []Paper{
	{"epld", "End-to-end Proportional Loss Differentiation", "Kumar, Kaur and Vin", []func(*runner) Result{
		epldFigure2, epldFigure5, epldFigure6, epldFigure7, epldFigure8, epldFigure9, epldFigure10a, epldFigure10b, epldFigure11, epldSetUps,
	}},
	{"pepd", "PEPD: A Priority Based Packet Discard Scheme to Provide Service Differentiation in Internet", "Su and Atiquzzaman", []func(*runner) Result{
		pepdFigure3, pepdFigure4, pepdFigure5, pepdFigure6, pepdFigure7,
	}},
	{"debt", "An Enhanced Dropping Scheme for Proportional Differentiated Services", "Zeng and Ansari", []func(*runner) Result{
		debtFigure2, debtFigure5,
	}},
	{"eds", "Implementation of proportional loss rate differentiation in EDS using Proportional Loss Rate and RED", "Gaidioz and Primet", []func(*runner) Result{
		edsFigure5, edsFigure6,
	}},
	{"surf", "A Core-Stateless Utility Based Rate Allocation Framework", "Venkitaraman, Mysore and Needham", []func(*runner) Result{
		surfFair, surfWeighted, surfUtility, surfLayers,
	}},
	{"rfc7928", "Characterization Guidelines for Active Queue Management (AQM)", "RFC 7928; Kuhn, Natarajan, Khademi and Ros", []func(*runner) Result{
		rfc7928SteadyLoad, rfc7928Unresponsive, rfc7928Aggressive, rfc7928RoundTrips, rfc7928Bursts, rfc7928Capacity,
	}},
}

// A Verdict says whether a claim holds.
type Verdict string

// The verdicts.
const (
	Holds  Verdict = "holds"
	Partly Verdict = "partly holds"
	Fails  Verdict = "does not hold"
)

// A criterion is one part of a claim, tested against the figures of this run.
type criterion struct {
	statement string // with its tolerance
	met       bool
}

// judge gives a result its verdict, and adds to its finding which criteria were met.
// Nothing else in a finding may say more than the figures do.
func judge(r Result, criteria ...criterion) Result {
	var met, unmet []string
	for _, c := range criteria {
		if c.met {
			met = append(met, c.statement)
		} else {
			unmet = append(unmet, c.statement)
		}
	}

	switch {
	case len(met) == 0:
		r.Verdict = Fails
	case len(unmet) == 0:
		r.Verdict = Holds
	default:
		r.Verdict = Partly
	}
	if len(met) > 0 {
		r.Finding += " The run confirms that " + strings.Join(met, ", and that ") + "."
	}
	if len(unmet) > 0 {
		r.Finding += " The run does not confirm that " + strings.Join(unmet, ", or that ") + "."
	}
	return r
}

// A Result is one experiment.
type Result struct {
	Paper    string        `json:"paper"`
	ID       string        `json:"id"`
	Title    string        `json:"title"`
	Claim    string        `json:"claim"`
	Scenario string        `json:"scenario,omitempty"` // the file that it starts from
	SetUp    string        `json:"setup"`              // how the experiment differs from the paper's
	Finding  string        `json:"finding"`
	Verdict  Verdict       `json:"verdict"`
	Tables   []table.Table `json:"tables,omitempty"`

	plots []report.Plot
}

// Progress reports how far Run is. Its zero value is ready to use, and any goroutine may read it.
type Progress struct {
	done, total atomic.Int64 // experiments
	current     atomic.Pointer[sim.Progress]
}

// Share returns about how much is done, from 0 to 1.
func (p *Progress) Share() float64 {
	done := float64(p.done.Load())
	if current := p.current.Load(); current != nil {
		done += current.Share()
	}
	return done / float64(max(p.total.Load(), 1))
}

// Run runs the experiments of some papers.
func Run(ctx context.Context, progress *Progress, papers ...Paper) (results []Result, err error) {
	for _, paper := range papers {
		progress.total.Add(int64(len(paper.experiments)))
	}
	r := &runner{ctx: ctx, simulate: sim.Run, cache: map[string][]*result.Outcome{}}
	defer r.recoverFailure(&err)

	for _, paper := range papers {
		for _, experiment := range paper.experiments {
			r.progress = new(sim.Progress)
			progress.current.Store(r.progress)
			result := experiment(r)
			result.Paper, result.ID = paper.Name, paper.Name+"-"+result.ID
			results = append(results, result)
			progress.current.Store(nil)
			progress.done.Add(1)
		}
	}
	return results, nil
}

// Overview returns a row for each result.
func Overview(results []Result) table.Table {
	t := table.Table{Header: []string{"Paper", "Experiment", "The claim"}, Labels: 3}
	for _, r := range results {
		t.Rows = append(t.Rows, []string{r.Paper, r.Title, string(r.Verdict)})
	}
	return t
}

// Document returns the results as a report.
func Document(results []Result) report.Document {
	d := report.Document{Title: "The papers' experiments", Sections: []report.Section{{
		Paragraphs: []report.Paragraph{
			{Text: "\"prorata reproduce\" wrote this page. It runs the router's own code in virtual time with fixed seeds, " +
				"so the figures do not depend on the machine's speed."},
			{Text: "Unless it is marked as prorata's own, each claim is what the paper's text says. The papers' plots were not at hand, " +
				"so the curves have not been compared. Each verdict comes from the criteria that are listed with it."},
		},
		Tables: []table.Table{Overview(results)},
	}}}

	for i, r := range results {
		if i == 0 || results[i-1].Paper != r.Paper {
			paper := Papers[slices.IndexFunc(Papers, func(p Paper) bool { return p.Name == r.Paper })]
			d.Sections = append(d.Sections, report.Section{Heading: fmt.Sprintf("%s (%s)", paper.Title, paper.Authors)})
		}
		setUp := r.SetUp
		if r.Scenario != "" {
			setUp = fmt.Sprintf("From configs/scenarios/%s.yaml. %s", r.Scenario, setUp)
		}
		d.Sections = append(d.Sections, report.Section{
			ID: r.ID, Heading: r.Title, Minor: true, Tables: r.Tables, Plots: r.plots,
			Paragraphs: []report.Paragraph{
				{Lead: "Claim.", Text: r.Claim},
				{Lead: "Set-up.", Text: setUp},
				{Lead: "It " + string(r.Verdict) + ".", Text: r.Finding},
			},
		})
	}
	return d
}
