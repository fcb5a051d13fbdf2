package report

import (
	"cmp"
	"slices"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/stats"
)

// A Link is one shaped direction.
type Link struct {
	From        string  `json:"from"`
	To          string  `json:"to"`
	Discipline  string  `json:"discipline"`
	Utilisation float64 `json:"utilisation"`
	MeanQueue   float64 `json:"mean_queue_packets"`

	MeanWait float64 `json:"mean_wait_seconds"`
	WaitP50  float64 `json:"wait_p50_seconds"`
	WaitP95  float64 `json:"wait_p95_seconds"`
	WaitP99  float64 `json:"wait_p99_seconds"`

	Loss       float64 `json:"loss"`        // the share of arrivals that the queue dropped
	RandomLoss float64 `json:"random_loss"` // the share of the packets sent that the link itself lost
	Overflows  uint64  `json:"overflows"`

	Classes    []LinkClass `json:"classes"`            // those that arrived, in the file's order
	Infeasible bool        `json:"infeasible"`         // in any run
	Guarantee  bool        `json:"guarantee_in_force"` // a max_loss or a min_share came before the ratio, in any run

	properties aqm.Properties
	signals    float64 // the share of arrivals that the queue dropped or marked
}

// A LinkClass is one class at one queue, whichever hosts its packets come from.
type LinkClass struct {
	Class    string  `json:"class"`
	Arrivals uint64  `json:"arrivals"`
	Loss     float64 `json:"loss"`

	// Ratio compares the class with the best one at the queue. It counts drops and marks as
	// shares of what the sources sent, as far as the packets' virtual counts tell that.
	Ratio       *float64 `json:"ratio"`
	RatioCI     *float64 `json:"ratio_ci95,omitempty"`
	TargetRatio float64  `json:"target_ratio"`
}

func (l Link) name() string { return l.From + " > " + l.To }

func (s *Summary) link(i int) Link {
	first := s.runs[0].Links[i]
	queue := s.scenario.Queue(s.scenario.Links[first.Link]).WithDefaults()
	l := Link{From: first.From, To: first.To, Discipline: queue.Discipline, Classes: s.linkClasses(i), properties: queue.Properties()}

	var waits result.Distribution
	for _, run := range s.runs {
		waits.Merge(&run.Links[i].Waits)
		l.Overflows += run.Links[i].Drops(stats.Overflow)
		guarantee := slices.ContainsFunc(run.Links[i].Classes, isProtected)
		l.Guarantee = l.Guarantee || guarantee
		l.Infeasible = l.Infeasible || l.properties.Proportional && !guarantee && run.Infeasible(run.Links[i])
	}
	l.WaitP50, l.WaitP95, l.WaitP99 = percentiles(&waits)

	mean := func(figure func(*result.LinkOutcome) float64) float64 {
		x, _ := s.estimate(func(o *result.Outcome) float64 { return figure(o.Links[i]) })
		return x
	}
	l.Utilisation, _ = s.estimate(func(o *result.Outcome) float64 { return o.Utilisation(o.Links[i]) })
	l.MeanQueue, l.Loss = mean((*result.LinkOutcome).MeanQueue), mean((*result.LinkOutcome).Loss)
	l.MeanWait = mean(func(l *result.LinkOutcome) float64 { return ifAny(l.Sent, l.MeanWait()) })
	l.RandomLoss = mean(func(l *result.LinkOutcome) float64 { return float64(l.Lost) / float64(l.Sent) })
	l.signals = l.Loss + mean(func(l *result.LinkOutcome) (marks float64) {
		for c := range l.Classes {
			marks += float64(l.Classes[c].Marks)
		}
		return marks / float64(l.Arrivals())
	})
	return l
}

func (s *Summary) linkClasses(link int) []LinkClass {
	var present []int
	arrivals := make([]uint64, len(s.scenario.Classes))
	for class := range arrivals {
		for _, run := range s.runs {
			arrivals[class] += run.Links[link].Classes[class].Arrivals
		}
		if arrivals[class] > 0 {
			present = append(present, class)
		}
	}

	classes := []LinkClass{}
	for _, class := range present {
		best := slices.MinFunc(present, func(a, b int) int { return cmp.Compare(s.scenario.Classes[a].Loss, s.scenario.Classes[b].Loss) })
		c := LinkClass{
			Class: s.scenario.Classes[class].Name, Arrivals: arrivals[class],
			TargetRatio: s.scenario.Classes[class].Loss / s.scenario.Classes[best].Loss,
		}
		c.Loss, _ = s.estimate(func(o *result.Outcome) float64 {
			t := &o.Links[link].Classes[class]
			return ifAny(t.Arrivals, float64(queueDrops(t))/float64(t.Arrivals))
		})
		c.Ratio, c.RatioCI = s.measure(func(o *result.Outcome) float64 {
			return queueSignals(&o.Links[link].Classes[class]).over(queueSignals(&o.Links[link].Classes[best]))
		})
		classes = append(classes, c)
	}
	return classes
}

func queueDrops(t *result.ClassTally) uint64 {
	return t.Drops.Count(stats.Early) + t.Drops.Count(stats.Overflow)
}

func queueSignals(t *result.ClassTally) signals {
	return signals{count: float64(queueDrops(t) + t.Marks), sent: max(t.VirtualArrivals, float64(t.Arrivals))}
}
