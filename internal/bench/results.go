//go:build linux

package bench

import "slices"

const kilo = 1000

// A quantity is something that is measured, such as the packet rate at one frame size.
type quantity struct{ key, title, unit string }

var (
	rateSmall       = quantity{"rate_60", "60 bytes", "kpps"}
	offered         = quantity{"rate_60_offered", "60 bytes offered", "kpps"}
	rateMedium      = quantity{"rate_500", "500 bytes", "kpps"}
	rateLarge       = quantity{"rate_1514", "1514 bytes", "kpps"}
	rateMixed       = quantity{"rate_mix", "mix", "kpps"}
	lossless        = quantity{"rate_lossless", "without loss", "kpps"}
	rateManyRoutes  = quantity{"rate_million_routes", "1,000,000 routes", "kpps"}
	rateManyRules   = quantity{"rate_thousand_rules", "1000 rules", "kpps"}
	rateTwoCores    = quantity{"rate_two_cores", "two receivers", "kpps"}
	pairsOneWorker  = quantity{"rate_pairs", "4 ports in pairs", "kpps"}
	pairsTwoWorkers = quantity{"rate_pairs_two_workers", "on two workers", "kpps"}
	meshOneWorker   = quantity{"rate_mesh", "4 ports, each to all", "kpps"}
	meshTwoWorkers  = quantity{"rate_mesh_two_workers", "on two workers", "kpps"}
	cpuTime         = quantity{"cpu_per_packet", "CPU a packet", "ns"}
	memory          = quantity{"memory", "memory", "MB"}
	tcpRate         = quantity{"tcp", "TCP, no rate", "Gbit/s"}
	tcpQueued       = quantity{"tcp_queue", "TCP through the queue", "Gbit/s"}
	twoUnshaped     = quantity{"tcp_two_routers", "two routers, no rate", "Gbit/s"}
	twoQueued       = quantity{"tcp_two_queues", "two queues", "Gbit/s"}
	twoOption       = quantity{"tcp_two_queues_option", "with option", "Gbit/s"}
	twoDSCP         = quantity{"tcp_two_queues_dscp", "with dscp", "Gbit/s"}
	twoShim         = quantity{"tcp_two_queues_shim", "with the shim", "Gbit/s"}
	tcpGoodput      = quantity{"tcp_classes_goodput", "TCP in three classes", "% of 5Gbit"}
	tcpRatioError   = quantity{"tcp_classes_ratio_error", "its ratio off by", "%"}
	tcpRatioNoise   = quantity{"tcp_classes_ratio_noise", "chance alone allows", "%"}
	idleMedian      = quantity{"ping_idle_p50", "idle p50", "µs"}
	idleTail        = quantity{"ping_idle_p99", "idle p99", "µs"}
	loadedMedian    = quantity{"ping_loaded_p50", "loaded p50", "µs"}
	loadedTail      = quantity{"ping_loaded_p99", "loaded p99", "µs"}
	shimShare       = quantity{"tcp_shim", "TCP with the shim", "% of 1Gbit"}
	ratioError      = quantity{"ratio_error", "ratio off by", "%"}
	lostOutside     = quantity{"lost_outside_queue", "lost outside the queue", "%"}
)

// Results are all that a run has measured.
type Results struct {
	Machine Machine   `json:"machine"`
	Rounds  int       `json:"rounds"`
	Seconds float64   `json:"seconds_per_measurement"`
	Figures []*Figure `json:"figures"`
	Ratios  []Ratio   `json:"ratios"`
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

// find returns a forwarder's figure for a quantity, or nil if it has not been measured.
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
	r.compare()
	r.Figures, r.Skipped = append([]*Figure{}, r.Figures...), append([]Skip{}, r.Skipped...) // lists in JSON, even if empty
}

func medianAndSpread(samples []float64) (median, spread float64) {
	return quantile(samples, 0.5), (quantile(samples, 0.75) - quantile(samples, 0.25)) / 2
}
