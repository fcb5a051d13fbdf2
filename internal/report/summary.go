// Package report turns the outcomes of runs into tables, JSON, CSV, plots and
// HTML. Names from a scenario stay text in all of them.
package report

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/stats"
)

// minSignals is how many drops the reference needs for a ratio to be given.
const minSignals = 20

// A Summary is the runs of one scenario with one or more seeds. Its counts are
// totals, and its other figures means over the runs.
type Summary struct {
	Value string `json:"value,omitempty"` // of the setting swept
	Seed  uint64 `json:"seed"`            // the first
	Seeds int    `json:"seeds"`
	Flows []Flow `json:"flows"`
	Links []Link `json:"links"`

	// Of runs on real routers.
	Live         bool     `json:"live,omitempty"`
	Interrupted  bool     `json:"interrupted,omitempty"`
	MachineBound bool     `json:"machine_bound,omitempty"` // in any run
	Simulated    *Summary `json:"simulated,omitempty"`     // after Compare

	runs []*result.Outcome
}

// A Flow is one class of one flow. Each CI is the half-width of a 95% confidence
// interval, and is nil for a single seed.
type Flow struct {
	Name      string `json:"name"`
	Class     string `json:"class"`
	From      string `json:"from"`
	To        string `json:"to"`
	Sent      uint64 `json:"sent"`
	Delivered uint64 `json:"delivered"`
	Marked    uint64 `json:"marked"`

	Loss   float64  `json:"loss"`
	LossCI *float64 `json:"loss_ci95,omitempty"`

	// Ratio is the flow's share of packets lost or marked, over that of the
	// best class between the same hosts. It is nil with too few to judge.
	Ratio       *float64 `json:"ratio"`
	RatioCI     *float64 `json:"ratio_ci95,omitempty"`
	TargetRatio float64  `json:"target_ratio"`
	Infeasible  bool     `json:"infeasible"` // the target was missed, and at times could not be met

	MeanDelay   float64  `json:"mean_delay_seconds"`
	MeanDelayCI *float64 `json:"mean_delay_ci95_seconds,omitempty"`
	MeanWait    float64  `json:"mean_wait_seconds"`
	Goodput     float64  `json:"goodput"`
	Throughput  float64  `json:"throughput_bits_per_second"`

	simulated *Flow
}

// A Link is one shaped direction.
type Link struct {
	From        string  `json:"from"`
	To          string  `json:"to"`
	Discipline  string  `json:"discipline"`
	Utilisation float64 `json:"utilisation"`
	MeanQueue   float64 `json:"mean_queue_packets"`
	Loss        float64 `json:"loss"`
	Overflows   uint64  `json:"overflows"`
	Infeasible  bool    `json:"infeasible"` // in any run

	properties aqm.Properties
	simulated  *Link
}

// Summarise sums up runs of one scenario.
func Summarise(runs []*result.Outcome) *Summary {
	s := &Summary{Seed: runs[0].Seed, Seeds: len(runs), Links: []Link{}, runs: runs}
	for i := range runs[0].Links {
		s.Links = append(s.Links, s.link(i))
	}
	for i, references := range referenceFlows(runs[0]) {
		s.Flows = append(s.Flows, s.flow(i, references))
	}
	for _, run := range runs {
		if run.Live != nil {
			s.Live = true
			s.Interrupted = s.Interrupted || run.Live.Interrupted
			s.MachineBound = s.MachineBound || run.Live.MachineBound
		}
	}
	return s
}

// Compare shows simulated runs of the same scenario beside the live ones.
func (s *Summary) Compare(simulated []*result.Outcome) {
	s.Simulated = Summarise(simulated)
	for i := range s.Flows {
		s.Flows[i].simulated = &s.Simulated.Flows[i]
	}
	for i := range s.Links {
		s.Links[i].simulated = &s.Simulated.Links[i]
	}
}

func (s *Summary) ratioMatters() bool {
	return slices.ContainsFunc(s.Links, func(l Link) bool { return !l.properties.Ranks })
}

// estimate returns the mean of a figure over the runs, and its interval. A run
// for which the figure is NaN has no say, and if none has, the mean is 0.
func (s *Summary) estimate(figure func(*result.Outcome) float64) (mean float64, ci *float64) {
	var values []float64
	for _, run := range s.runs {
		if x := figure(run); !math.IsNaN(x) {
			values = append(values, x)
		}
	}
	if len(values) == 0 {
		return 0, nil
	}
	mean, deviation := stat.MeanStdDev(values, nil)
	if n := float64(len(values)); n > 1 {
		ci = new(distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.975) * deviation / math.Sqrt(n))
	}
	return mean, ci
}

// referenceFlows returns, for each flow, those of the best class between the
// same hosts.
func referenceFlows(o *result.Outcome) [][]int {
	best := map[[2]string][]int{}
	loss := func(flow int) float64 { return o.Scenario.Classes[o.Flows[flow].Class].Loss }
	for i, f := range o.Flows {
		switch path := [2]string{f.Flow.From, f.Flow.To}; {
		case best[path] == nil || loss(i) < loss(best[path][0]):
			best[path] = []int{i}
		case loss(i) == loss(best[path][0]):
			best[path] = append(best[path], i)
		}
	}
	references := make([][]int, len(o.Flows))
	for i, f := range o.Flows {
		references[i] = best[[2]string{f.Flow.From, f.Flow.To}]
	}
	return references
}

// ratio returns a tally's share of signals over a reference's, or NaN.
func ratio(t, reference result.Tally) float64 {
	signals := func(t result.Tally) float64 { return float64(t.Sent - t.Delivered + t.Marked) }
	if signals(reference) < minSignals {
		return math.NaN()
	}
	return signals(t) / float64(t.Sent) / (signals(reference) / float64(reference.Sent))
}

func (s *Summary) flow(i int, references []int) Flow {
	first, classes := s.runs[0].Flows[i], s.runs[0].Scenario.Classes
	f := Flow{
		Name: first.Name, Class: classes[first.Class].Name, From: first.Flow.From, To: first.Flow.To,
		TargetRatio: classes[first.Class].Loss / classes[s.runs[0].Flows[references[0]].Class].Loss,
	}
	for _, run := range s.runs {
		f.Sent += run.Flows[i].Sent
		f.Delivered += run.Flows[i].Delivered
		f.Marked += run.Flows[i].Marked
	}
	// over makes a figure of the runs in which it has packets behind it.
	over := func(packets func(*result.FlowOutcome) uint64, figure func(*result.FlowOutcome) float64) func(*result.Outcome) float64 {
		return func(o *result.Outcome) float64 {
			if packets(o.Flows[i]) == 0 {
				return math.NaN()
			}
			return figure(o.Flows[i])
		}
	}
	sent, delivered := func(f *result.FlowOutcome) uint64 { return f.Sent }, func(f *result.FlowOutcome) uint64 { return f.Delivered }
	f.Loss, f.LossCI = s.estimate(over(sent, (*result.FlowOutcome).Loss))
	f.Goodput, _ = s.estimate(over(sent, (*result.FlowOutcome).Goodput))
	f.MeanDelay, f.MeanDelayCI = s.estimate(over(delivered, (*result.FlowOutcome).MeanDelay))
	f.MeanWait, _ = s.estimate(over(delivered, (*result.FlowOutcome).MeanWait))
	f.Throughput, _ = s.estimate(func(o *result.Outcome) float64 { return o.Throughput(o.Flows[i]) })

	judged := false
	mean, ci := s.estimate(func(o *result.Outcome) float64 {
		var reference result.Tally
		for _, r := range references {
			reference.Add(o.Flows[r].Tally)
		}
		x := ratio(o.Flows[i].Tally, reference)
		judged = judged || !math.IsNaN(x)
		return x
	})
	if judged {
		f.Ratio, f.RatioCI = &mean, ci

		// A moment's overload that leaves no mark on the result is not worth a warning.
		f.Infeasible = math.Abs(mean/f.TargetRatio-1) > 0.1 &&
			slices.ContainsFunc(s.Links, func(l Link) bool { return l.properties.Proportional }) &&
			slices.ContainsFunc(s.runs, func(o *result.Outcome) bool { return o.InfeasibleBetween(f.From, f.To) })
	}
	return f
}

func (s *Summary) link(i int) Link {
	first, scenario := s.runs[0].Links[i], s.runs[0].Scenario
	queue := scenario.Queue(scenario.Links[first.Link])
	l := Link{From: first.From, To: first.To, Discipline: queue.Discipline, properties: queue.Properties()}
	for _, run := range s.runs {
		l.Overflows += run.Links[i].Drops(stats.Overflow)
		l.Infeasible = l.Infeasible || l.properties.Proportional && run.Infeasible(run.Links[i])
	}
	l.Utilisation, _ = s.estimate(func(o *result.Outcome) float64 { return o.Utilisation(o.Links[i]) })
	l.MeanQueue, _ = s.estimate(func(o *result.Outcome) float64 { return o.Links[i].MeanQueue() })
	l.Loss, _ = s.estimate(func(o *result.Outcome) float64 { return o.Links[i].Loss() })
	return l
}
