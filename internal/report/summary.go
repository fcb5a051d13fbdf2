// Package report turns the outcomes of runs into tables, JSON, CSV, plots and
// HTML. Names from a scenario stay text in all of them.
package report

import (
	"slices"

	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
)

// A Summary is the runs of one scenario with one or more seeds. Its counts are totals, its
// percentiles are of all the runs' packets, and its other figures are means over the runs.
// Each field whose name ends in CI is the half-width of a 95% confidence interval, and is
// nil for a single seed.
type Summary struct {
	Value  string   `json:"value,omitempty"`  // Values, joined by commas
	Values []string `json:"values,omitempty"` // one for each setting that is swept

	Seed    uint64  `json:"seed"` // the first
	Seeds   int     `json:"seeds"`
	Classes []Class `json:"classes"` // those that some flow uses
	Flows   []Flow  `json:"flows"`
	Links   []Link  `json:"links"`

	// These are only for runs on real routers.
	Live         bool     `json:"live,omitempty"`
	Interrupted  bool     `json:"interrupted,omitempty"`
	MachineBound bool     `json:"machine_bound,omitempty"` // in any run
	Simulated    *Summary `json:"simulated,omitempty"`     // set by Compare

	runs     []*result.Outcome
	scenario *scenario.Scenario
	linkAt   map[scenario.Hop]int // the index in Links of each shaped hop
}

// Summarise sums up runs of one scenario.
func Summarise(runs []*result.Outcome) *Summary {
	s := &Summary{
		Seed: runs[0].Seed, Seeds: len(runs), Links: []Link{},
		runs: runs, scenario: runs[0].Scenario, linkAt: map[scenario.Hop]int{},
	}
	for i, link := range runs[0].Links {
		s.Links, s.linkAt[link.Hop] = append(s.Links, s.link(i)), i
	}
	for i := range runs[0].Flows {
		s.Flows = append(s.Flows, s.flow(i))
	}
	s.judgeRatios()
	for i := range s.scenario.Classes {
		if class := s.class(i); class.Flows > 0 {
			s.Classes = append(s.Classes, class)
		}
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
	s.Simulated.Value, s.Simulated.Values = s.Value, s.Values
}

// ratioMatters reports whether some link has a discipline for which a loss ratio is worth showing.
func (s *Summary) ratioMatters() bool {
	return slices.ContainsFunc(s.Links, func(l Link) bool { return !l.properties.Ranks })
}

// A Class is all the flows of one class together.
type Class struct {
	Name  string `json:"name"`
	Flows int    `json:"flows"`
	Sent  uint64 `json:"sent"`
	Traffic

	index int   // in the scenario
	flows []int // its indexes in Summary.Flows
}

func (s *Summary) class(index int) Class {
	c := Class{Name: s.scenario.Classes[index].Name, index: index}
	for i, f := range s.Flows {
		if f.class == index {
			c.Flows, c.Sent, c.flows = c.Flows+1, c.Sent+f.Sent, append(c.flows, i)
		}
	}
	c.Traffic = s.traffic(c.flows...)

	// The flows may run at different times, so a class's rate is over all of the counted time.
	c.Throughput, c.ThroughputCI = s.estimate(func(o *result.Outcome) float64 {
		return 8 * float64(total(o, c.flows).Bytes) / o.Counted().Seconds()
	})
	return c
}

// Traffic has the figures that a flow and a class both have.
type Traffic struct {
	Loss   float64  `json:"loss"`
	LossCI *float64 `json:"loss_ci95,omitempty"`

	MeanDelay   float64  `json:"mean_delay_seconds"`
	MeanDelayCI *float64 `json:"mean_delay_ci95_seconds,omitempty"`
	DelayP50    float64  `json:"delay_p50_seconds"`
	DelayP95    float64  `json:"delay_p95_seconds"`
	DelayP99    float64  `json:"delay_p99_seconds"`
	MeanWait    float64  `json:"mean_wait_seconds"`

	Throughput   float64  `json:"throughput_bits_per_second"`
	ThroughputCI *float64 `json:"throughput_ci95_bits_per_second,omitempty"`

	arrived uint64 // the packets behind the mean delay
	delays  *result.Distribution
}

// traffic returns the figures of some flows together, except for their throughput.
func (s *Summary) traffic(flows ...int) Traffic {
	t := Traffic{delays: new(result.Distribution)}
	for _, run := range s.runs {
		for _, i := range flows {
			t.arrived += run.Flows[i].Delivered
			t.delays.Merge(&run.Flows[i].Delays)
		}
	}
	t.DelayP50, t.DelayP95, t.DelayP99 = percentiles(t.delays)
	t.Loss, t.LossCI = s.estimate(func(o *result.Outcome) float64 { return lossOf(total(o, flows)) })
	t.MeanDelay, t.MeanDelayCI = s.estimate(func(o *result.Outcome) float64 { return delayOf(total(o, flows)) })
	t.MeanWait, _ = s.estimate(func(o *result.Outcome) float64 { return waitOf(total(o, flows)) })
	return t
}
