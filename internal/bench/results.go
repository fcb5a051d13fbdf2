//go:build linux

package bench

import "slices"

const kilo = 1000

// A quantity is what a figure is of.
type quantity struct{ key, title, unit string }

var (
	rateSmall      = quantity{"rate_60", "60 bytes", "kpps"}
	offered        = quantity{"rate_60_offered", "60 bytes offered", "kpps"}
	rateMedium     = quantity{"rate_500", "500 bytes", "kpps"}
	rateLarge      = quantity{"rate_1514", "1514 bytes", "kpps"}
	rateMixed      = quantity{"rate_mix", "mix", "kpps"}
	lossless       = quantity{"rate_lossless", "without loss", "kpps"}
	rateManyRoutes = quantity{"rate_million_routes", "1,000,000 routes", "kpps"}
	rateTwoCores   = quantity{"rate_two_cores", "two cores", "kpps"}
	cpuTime        = quantity{"cpu_per_packet", "CPU a packet", "ns"}
	memory         = quantity{"memory", "memory", "MB"}
	tcpRate        = quantity{"tcp", "TCP", "Gbit/s"}
	idleMedian     = quantity{"ping_idle_p50", "idle p50", "µs"}
	idleTail       = quantity{"ping_idle_p99", "idle p99", "µs"}
	loadedMedian   = quantity{"ping_loaded_p50", "loaded p50", "µs"}
	loadedTail     = quantity{"ping_loaded_p99", "loaded p99", "µs"}
	shimShare      = quantity{"tcp_shim", "TCP with the shim", "% of 1Gbit"}
	ratioError     = quantity{"ratio_error", "ratio off by", "%"}
	lostOutside    = quantity{"lost_outside_queue", "lost outside the queue", "%"}
)

// Results are all that a run has measured.
type Results struct {
	Machine Machine   `json:"machine"`
	Rounds  int       `json:"rounds"`
	Seconds float64   `json:"seconds_per_measurement"`
	Figures []*Figure `json:"figures"`
	Targets []Outcome `json:"targets"`
	Skipped []Skip    `json:"skipped"`
}

// A Figure is one quantity of one forwarder, over the rounds.
type Figure struct {
	Quantity  string    `json:"quantity"`
	Forwarder string    `json:"forwarder"`
	Unit      string    `json:"unit"`
	Median    float64   `json:"median"`
	Spread    float64   `json:"spread"` // half the distance between the quartiles
	Samples   []float64 `json:"samples"`

	rounds []int // of the samples
}

// A Skip is a forwarder that could not run, or one measure that it could not take.
type Skip struct {
	Forwarder string `json:"forwarder"`
	Measure   string `json:"measure,omitempty"`
	Reason    string `json:"reason"`
}

func (r *Results) skipped(forwarder, measure string) bool {
	return slices.ContainsFunc(r.Skipped, func(s Skip) bool { return s.Forwarder == forwarder && s.Measure == measure })
}

// find returns nil for what has not been measured.
func (r *Results) find(q quantity, forwarder string) *Figure {
	for _, f := range r.Figures {
		if f.Quantity == q.key && f.Forwarder == forwarder {
			return f
		}
	}
	return nil
}

func (r *Results) add(q quantity, forwarder string, round int, value float64) {
	f := r.find(q, forwarder)
	if f == nil {
		f = &Figure{Quantity: q.key, Forwarder: forwarder, Unit: q.unit}
		r.Figures = append(r.Figures, f)
	}
	f.Samples, f.rounds = append(f.Samples, value), append(f.rounds, round)
}

func (r *Results) summarize() {
	for _, f := range r.Figures {
		f.Median, f.Spread = medianAndSpread(f.Samples)
	}
	r.Targets = []Outcome{}
	for _, t := range targets {
		if outcome, ok := t.judge(r); ok {
			r.Targets = append(r.Targets, outcome)
		}
	}
	r.Figures, r.Skipped = append([]*Figure{}, r.Figures...), append([]Skip{}, r.Skipped...) // lists in JSON, even if empty
}

func medianAndSpread(samples []float64) (median, spread float64) {
	return quantile(samples, 0.5), (quantile(samples, 0.75) - quantile(samples, 0.25)) / 2
}
