package papers

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/prorata-router/prorata/internal/config/yamlfile"
	"github.com/prorata-router/prorata/internal/report/table"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
)

// The disciplines that are set side by side.
const (
	fifo     = "fifo"
	pie      = "pie"
	codel    = "codel"
	fqCoDel  = "fq_codel"
	dualPI2  = "dualpi2"
	epldPath = "epld-path"
)

var (
	compared = []string{fifo, pie, codel, fqCoDel, dualPI2, epldPath}
	managed  = compared[1:]
)

// dumbbell has one bottleneck, the first link. The round trip is 40 ms from the host near,
// and 120 ms from the host far.
const dumbbell = `
duration: 70s
warmup: 10s
classes: [{name: gold, dscp: [AF11], loss: 1}, {name: silver, dscp: [AF12], loss: 2}, {name: bronze, dscp: [AF13], loss: 4}]
hosts: [near, far, client]
routers: [r1]
links:
  - {from: r1, to: client, rate: 20Mbit, delay: 10ms}
  - {from: near, to: r1, delay: 10ms}
  - {from: far, to: r1, delay: 50ms}
`

const (
	fifoLimit = 100 * time.Millisecond

	dumbbellSetUp = "The bottleneck has 20 Mbit/s, and the round trip is 40 ms. fifo holds 100 ms, and the other disciplines " +
		"have their defaults. Figures are medians of 3 seeds, each counted for 60 s after 10 s of warm-up."
)

// A comparison has the runs of one scenario, by discipline and then by seed.
type comparison map[string][]*result.Outcome

// compare runs the dumbbell with each discipline. The text adds the flows, and any events.
func (r *runner) compare(text string) comparison {
	const seeds = 3
	file, err := yamlfile.Parse("dumbbell", []byte(dumbbell+text))
	r.check(err)

	c := comparison{}
	var scenarios []*scenario.Scenario
	for _, discipline := range compared {
		s, err := scenario.Decode(file, discipline)
		r.check(err)
		if discipline == fifo {
			for i := range s.Links {
				if s.Links[i].Rate != 0 {
					s.Links[i].Queue.LimitTime = fifoLimit
				}
			}
		}
		scenarios = append(scenarios, s)
	}
	for i, runs := range slices.Collect(slices.Chunk(r.run(seeds, scenarios...), seeds)) {
		c[compared[i]] = runs
	}
	return c
}

// A measure is one column of a comparison's table.
type measure struct {
	title, format string
	of            func(*result.Outcome) float64
}

var (
	linkUsed   = measure{"Link used, %", "%.1f", func(o *result.Outcome) float64 { return 100 * o.Utilisation(o.Links[0]) }}
	linkLoss   = measure{"Loss, %", "%.2f", func(o *result.Outcome) float64 { return 100 * o.Links[0].Loss() }}
	medianWait = waitQuantile("Median wait, ms", 0.5)
	tailWait   = waitQuantile("95th percentile of wait, ms", 0.95)
)

func waitQuantile(title string, share float64) measure {
	return measure{title, "%.1f", func(o *result.Outcome) float64 { return 1e3 * o.Links[0].Waits.Quantile(share).Seconds() }}
}

func mbitsOf(title, flow string) measure {
	return measure{title + ", Mbit/s", "%.1f", func(o *result.Outcome) float64 { return o.Throughput(o.Flow(flow)) / 1e6 }}
}

func meanWaitOf(title, flow string) measure {
	return measure{title + "'s mean wait, ms", "%.1f", func(o *result.Outcome) float64 { return 1e3 * o.Flow(flow).MeanWait() }}
}

// figure returns the median over the seeds.
func (c comparison) figure(discipline string, m measure) float64 {
	return median(each(c[discipline], m.of))
}

// figures returns that of each of some disciplines.
func (c comparison) figures(m measure, disciplines ...string) []float64 {
	return each(disciplines, func(discipline string) float64 { return c.figure(discipline, m) })
}

// report fills in a result's table. Its finding lists the first of the measures.
func (c comparison) report(r Result, measures ...measure) Result {
	t := table.Table{Header: []string{"Discipline"}, Labels: 1}
	for _, m := range measures {
		t.Header = append(t.Header, m.title)
	}
	var listed []string
	for _, discipline := range compared {
		row := []string{discipline}
		for _, m := range measures {
			row = append(row, fmt.Sprintf(m.format, c.figure(discipline, m)))
		}
		t.Rows, listed = append(t.Rows, row), append(listed, row[1]+" under "+discipline)
	}
	r.Tables, r.Finding = []table.Table{t}, fmt.Sprintf("%s: %s.", measures[0].title, strings.Join(listed, ", "))
	r.Claim = "This one is prorata's own. " + r.Claim
	return r
}

func except(disciplines []string, left ...string) []string {
	return slices.DeleteFunc(slices.Clone(disciplines), func(d string) bool { return slices.Contains(left, d) })
}
