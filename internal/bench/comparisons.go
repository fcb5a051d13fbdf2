//go:build linux

package bench

import "slices"

// A target is what the project aims for: a bound on a figure, or on its ratio to another.
type target struct {
	title    string
	of, over cell // over is zero for no ratio
	bound    float64
	atMost   bool
}

type cell struct {
	quantity
	forwarder string
}

const atLeast, atMost = false, true

var targets = []target{
	{"afxdp / kernel+htb", cell{rateSmall, afXDP}, cell{rateSmall, kernelHTB}, 1.5, atLeast},
	{"afxdp / testpmd-xdp", cell{rateSmall, afXDP}, cell{rateSmall, dpdkXDP}, 0.95, atLeast},
	{"afpacket / kernel+htb", cell{rateSmall, afPacket}, cell{rateSmall, kernelHTB}, 1, atLeast},
	{"afpacket / testpmd-packet", cell{rateSmall, afPacket}, cell{rateSmall, dpdkPacket}, 0.95, atLeast},
	{"in-memory / kernel+htb", cell{rateSmall, inMemory}, cell{rateSmall, kernelHTB}, 15, atLeast},
	{"the same with 1,000,000 routes", cell{rateManyRoutes, inMemory}, cell{rateSmall, kernelHTB}, 7.5, atLeast},
	{"in-memory, 1,000,000 routes / one", cell{rateManyRoutes, inMemory}, cell{rateSmall, inMemory}, 0.5, atLeast},
	{"TCP, afpacket / kernel", cell{tcpRate, afPacket}, cell{tcpRate, kernel}, 0.5, atLeast},
	{"TCP with the shim, % of 1Gbit", cell{shimShare, afPacket}, cell{}, 90, atLeast},
	{"idle ping, afpacket / kernel", cell{idleMedian, afPacket}, cell{idleMedian, kernel}, 3, atMost},
	{"idle ping, afxdp / kernel", cell{idleMedian, afXDP}, cell{idleMedian, kernel}, 3, atMost},
	{"afpacket, ratio off by %", cell{ratioError, afPacket}, cell{}, 5, atMost},
	{"afpacket, % lost outside the queue", cell{lostOutside, afPacket}, cell{}, 0.1, atMost},
	{"afxdp, ratio off by %", cell{ratioError, afXDP}, cell{}, 5, atMost},
	{"afxdp, % lost outside the queue", cell{lostOutside, afXDP}, cell{}, 0.1, atMost},
}

// An Outcome is how the router did against a target. A ratio is taken within each
// round, and the median over the rounds.
type Outcome struct {
	Target string  `json:"target"`
	Median float64 `json:"median"`
	Spread float64 `json:"spread"`
	Bound  float64 `json:"bound"`
	AtMost bool    `json:"at_most"`
	Met    bool    `json:"met"`
}

// judge reports false if what the target needs was not measured.
func (t target) judge(r *Results) (Outcome, bool) {
	of, over := r.find(t.of.quantity, t.of.forwarder), r.find(t.over.quantity, t.over.forwarder)
	if of == nil {
		return Outcome{}, false
	}
	var samples []float64
	for i, sample := range of.Samples {
		if t.over == (cell{}) {
			samples = append(samples, sample)
		} else if over != nil && slices.Contains(over.rounds, of.rounds[i]) {
			samples = append(samples, sample/over.Samples[slices.Index(over.rounds, of.rounds[i])])
		}
	}
	if len(samples) == 0 {
		return Outcome{}, false
	}

	o := Outcome{Target: t.title, Bound: t.bound, AtMost: t.atMost}
	o.Median, o.Spread = medianAndSpread(samples)
	o.Met = o.Median == t.bound || o.Median < t.bound == t.atMost
	return o, true
}
