//go:build linux

package bench

import "slices"

// A comparison is a ratio of two figures that the results give.
type comparison struct {
	title    string
	of, over cell  // over is zero for a figure that is compared with its bound alone
	bound    bound // if it is also among the targets
}

type cell struct {
	quantity
	forwarder string
}

// A bound is the least or the most that an Outcome may be to count as met.
type bound struct {
	value  float64
	atMost bool
}

func atLeast(value float64) bound { return bound{value: value} }
func atMost(value float64) bound  { return bound{value: value, atMost: true} }

var comparisons = []comparison{
	{title: "TCP through the queue, afpacket / kernel+htb", of: cell{tcpQueued, afPacket}, over: cell{tcpQueued, kernelHTB}},
	{title: "TCP through the queue, behind-kernel / kernel+htb", of: cell{tcpQueued, behindKernel}, over: cell{tcpQueued, kernelHTB}},
	{title: "TCP through the queue / with no rate", of: cell{tcpQueued, afPacket}, over: cell{tcpRate, afPacket}},
	{title: "TCP through the queue / baseline", of: cell{tcpQueued, afPacket}, over: cell{tcpQueued, baseline + afPacket}},
	{title: "TCP through the queue, behind-kernel / baseline", of: cell{tcpQueued, behindKernel}, over: cell{tcpQueued, baseline + behindKernel}},
	{title: "TCP with no rate / baseline", of: cell{tcpRate, afPacket}, over: cell{tcpRate, baseline + afPacket}},
	{title: "two queues, afpacket / kernel+htb", of: cell{twoQueued, afPacket}, over: cell{twoQueued, kernelHTB}},
	{title: "two queues with option / with no rate", of: cell{twoOption, afPacket}, over: cell{twoUnshaped, afPacket}},
	{title: "two queues with dscp / with no rate", of: cell{twoDSCP, afPacket}, over: cell{twoUnshaped, afPacket}},
	{title: "two queues with the shim / with no rate", of: cell{twoShim, afPacket}, over: cell{twoUnshaped, afPacket}},
	{title: "two queues with the shim / baseline", of: cell{twoShim, afPacket}, over: cell{twoShim, baseline + afPacket}},
	{"TCP, afpacket / kernel", cell{tcpRate, afPacket}, cell{tcpRate, kernel}, atLeast(0.5)},
	{"TCP with the shim, % of 1Gbit", cell{shimShare, afPacket}, cell{}, atLeast(90)},

	{"afxdp / kernel+htb", cell{rateSmall, afXDP}, cell{rateSmall, kernelHTB}, atLeast(1.5)},
	{"afxdp / testpmd-xdp", cell{rateSmall, afXDP}, cell{rateSmall, dpdkXDP}, atLeast(0.95)},
	{title: "afxdp / baseline", of: cell{rateSmall, afXDP}, over: cell{rateSmall, baseline + afXDP}},
	{"afpacket / kernel+htb", cell{rateSmall, afPacket}, cell{rateSmall, kernelHTB}, atLeast(1)},
	{"afpacket / testpmd-packet", cell{rateSmall, afPacket}, cell{rateSmall, dpdkPacket}, atLeast(0.95)},
	{title: "afpacket / baseline", of: cell{rateSmall, afPacket}, over: cell{rateSmall, baseline + afPacket}},
	{title: "behind-kernel / baseline", of: cell{rateSmall, behindKernel}, over: cell{rateSmall, baseline + behindKernel}},
	{"behind-kernel, 1000 rules / none", cell{rateManyRules, behindKernel}, cell{rateSmall, behindKernel}, atLeast(0.5)},
	{title: "behind-kernel / kernel+htb", of: cell{rateSmall, behindKernel}, over: cell{rateSmall, kernelHTB}},

	{"in-memory / kernel+htb", cell{rateSmall, inMemory}, cell{rateSmall, kernelHTB}, atLeast(15)},
	{"the same with 1,000,000 routes", cell{rateManyRoutes, inMemory}, cell{rateSmall, kernelHTB}, atLeast(7.5)},
	{"in-memory, 1,000,000 routes / one", cell{rateManyRoutes, inMemory}, cell{rateSmall, inMemory}, atLeast(0.5)},
	{title: "in-memory / baseline", of: cell{rateSmall, inMemory}, over: cell{rateSmall, baseline + inMemory}},
	{title: "4 ports in pairs, two workers / one", of: cell{pairsTwoWorkers, inMemory}, over: cell{pairsOneWorker, inMemory}},
	{title: "4 ports each to all, two workers / one", of: cell{meshTwoWorkers, inMemory}, over: cell{meshOneWorker, inMemory}},

	{"idle ping, afpacket / kernel", cell{idleMedian, afPacket}, cell{idleMedian, kernel}, atMost(3)},
	{"idle ping, afxdp / kernel", cell{idleMedian, afXDP}, cell{idleMedian, kernel}, atMost(3)},
	{"afpacket, ratio off by %", cell{ratioError, afPacket}, cell{}, atMost(5)},
	{"afpacket, % lost outside the queue", cell{lostOutside, afPacket}, cell{}, atMost(0.1)},
	{"afxdp, ratio off by %", cell{ratioError, afXDP}, cell{}, atMost(5)},
	{"afxdp, % lost outside the queue", cell{lostOutside, afXDP}, cell{}, atMost(0.1)},
}

// A Ratio compares two figures. It is computed within each round, and summarised over the
// rounds.
type Ratio struct {
	Name   string  `json:"name"`
	Median float64 `json:"median"`
	Spread float64 `json:"spread"`
}

// An Outcome is a ratio or a figure beside a bound. Only the JSON has them, for the
// scripts that read them.
type Outcome struct {
	Target string  `json:"target"`
	Median float64 `json:"median"`
	Spread float64 `json:"spread"`
	Bound  float64 `json:"bound"`
	AtMost bool    `json:"at_most"`
	Met    bool    `json:"met"`
}

// compare fills in the ratios and targets that have been measured.
func (r *Results) compare() {
	r.Ratios, r.Targets = []Ratio{}, []Outcome{}
	for _, c := range comparisons {
		samples := c.samples(r)
		if len(samples) == 0 {
			continue
		}
		median, spread := medianAndSpread(samples)
		if c.over != (cell{}) {
			r.Ratios = append(r.Ratios, Ratio{Name: c.title, Median: median, Spread: spread})
		}
		if b := c.bound; b != (bound{}) {
			met := median == b.value || median < b.value == b.atMost
			r.Targets = append(r.Targets, Outcome{Target: c.title, Median: median, Spread: spread, Bound: b.value, AtMost: b.atMost, Met: met})
		}
	}
}

// samples returns the comparison's value in each round that measured its figures.
func (c comparison) samples(r *Results) (samples []float64) {
	of, over := r.find(c.of.quantity, c.of.forwarder), r.find(c.over.quantity, c.over.forwarder)
	if of == nil {
		return nil
	}
	for i, sample := range of.Samples {
		if c.over == (cell{}) {
			samples = append(samples, sample)
		} else if over != nil && slices.Contains(over.rounds, of.rounds[i]) {
			samples = append(samples, sample/over.Samples[slices.Index(over.rounds, of.rounds[i])])
		}
	}
	return samples
}
