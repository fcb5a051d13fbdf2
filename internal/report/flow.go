package report

import (
	"time"

	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
)

// A Flow is one class of one flow.
type Flow struct {
	Name  string `json:"name"`
	Class string `json:"class"`
	From  string `json:"from"`
	To    string `json:"to"`

	Path       []string    `json:"path"` // the nodes that it crosses at its start, with both ends
	LaterPaths []LaterPath `json:"later_paths,omitempty"`
	CutOff     float64     `json:"cut_off_seconds"` // for how much of its counted time it had no path

	Sent      uint64 `json:"sent"`
	Delivered uint64 `json:"delivered"`
	Marked    uint64 `json:"marked"`
	Traffic

	// Ratio is the flow's share of packets lost or marked, over that of its reference flows,
	// which are of ReferenceClass. It is nil if those had too few drops and marks to judge by.
	Ratio          *float64  `json:"ratio"`
	RatioCI        *float64  `json:"ratio_ci95,omitempty"`
	TargetRatio    float64   `json:"target_ratio"`
	ReferenceClass string    `json:"reference_class"`
	RatioNote      RatioNote `json:"ratio_note,omitempty"`
	Infeasible     bool      `json:"infeasible"` // whether RatioNote is Infeasible

	Goodput     float64     `json:"goodput"` // the share of packets that arrived with their whole message
	GoodputRate float64     `json:"goodput_bits_per_second"`
	Completion  *Completion `json:"completion,omitempty"` // for TCP connections of a given size

	class int    // in the scenario
	group *group // the flows that it is compared with
}

// A LaterPath is a flow's path after an event has changed it. It is empty while the flow is cut off.
type LaterPath struct {
	Since float64  `json:"since_seconds"`
	Path  []string `json:"path"`
}

// A Completion says how long a flow's connections took to deliver all of their bytes.
// Its times are of those that finished, and are 0 if none did.
type Completion struct {
	Connections int       `json:"connections"`
	Finished    int       `json:"finished"`
	Mean        float64   `json:"mean_seconds"`
	Max         float64   `json:"max_seconds"`
	Times       []float64 `json:"times_seconds"`
}

func (s *Summary) flow(i int) Flow {
	first := s.runs[0].Flows[i]
	f := Flow{
		Name: first.Name, Class: s.scenario.Classes[first.Class].Name, From: first.Flow.From, To: first.Flow.To,
		Traffic: s.traffic(i), Completion: s.completion(i), class: first.Class,
		CutOff: cutOff(s.runs[0], first, s.scenario.WarmUp, s.scenario.Duration).Seconds(),
	}
	start, stop := s.scenario.Span(first.Flow)
	for _, route := range first.Routes {
		if route.Since <= start {
			f.Path = nodesOf(route.There)
		} else if route.Since < stop {
			f.LaterPaths = append(f.LaterPaths, LaterPath{route.Since.Seconds(), nodesOf(route.There)})
		}
	}
	for _, run := range s.runs {
		f.Sent += run.Flows[i].Sent
		f.Delivered += run.Flows[i].Delivered
		f.Marked += run.Flows[i].Marked
	}
	f.Throughput, f.ThroughputCI = s.estimate(func(o *result.Outcome) float64 { return o.Throughput(o.Flows[i]) })
	f.Goodput, _ = s.estimate(func(o *result.Outcome) float64 { return ifAny(o.Flows[i].Sent, o.Flows[i].Goodput()) })
	f.GoodputRate, _ = s.estimate(func(o *result.Outcome) float64 { return goodputRate(o, o.Flows[i]) })
	return f
}

// goodputRate returns the bits a second that were of use to the receiver. For TCP those are
// the data that it could read, and for other sources the frames of whole messages.
func goodputRate(o *result.Outcome, f *result.FlowOutcome) float64 {
	switch {
	case f.Flow.IsTCP():
		return o.PayloadRate(f)
	case f.MessagePackets == 0 || f.Delivered == 0:
		return o.Throughput(f)
	default:
		return o.Throughput(f) * min(f.Goodput()/(1-f.Loss()), 1)
	}
}

func (s *Summary) completion(i int) *Completion {
	flow := s.runs[0].Flows[i].Flow
	if !flow.IsTCP() || flow.Bytes == 0 {
		return nil
	}
	c := &Completion{Connections: flow.Count * len(s.runs), Times: []float64{}}
	for _, run := range s.runs {
		for _, t := range run.Flows[i].Completions {
			c.Times = append(c.Times, t.Seconds())
			c.Finished, c.Mean, c.Max = c.Finished+1, c.Mean+t.Seconds(), max(c.Max, t.Seconds())
		}
	}
	c.Mean /= float64(max(c.Finished, 1))
	return c
}

func nodesOf(path []scenario.Hop) []string {
	nodes := []string{}
	for i, hop := range path {
		if i == 0 {
			nodes = append(nodes, hop.From)
		}
		nodes = append(nodes, hop.To)
	}
	return nodes
}

// cutOff returns for how long, between two times, a flow was running without a path.
func cutOff(o *result.Outcome, f *result.FlowOutcome, from, to time.Duration) (d time.Duration) {
	start, stop := o.Span(f)
	for i, route := range f.Routes {
		until := stop
		if i+1 < len(f.Routes) {
			until = min(f.Routes[i+1].Since, stop)
		}
		if route.There == nil {
			d += max(min(until, to)-max(route.Since, start, from), 0)
		}
	}
	return d
}
