//go:build linux

package dataplane

import "time"

// qdiscWarningTime is how long the warning stays after a qdisc's last drop.
const qdiscWarningTime = time.Minute

// qdiscDrops follows the counter of an interface's root qdisc.
type qdiscDrops struct {
	index  int // of the interface that it was last read on
	count  uint32
	latest time.Time // when it last grew
}

// update returns the drops since the last call.
func (q *qdiscDrops) update(index int, count uint32) (grown uint32) {
	if index == q.index && count > q.count { // a qdisc that has been replaced counts from zero
		grown, q.latest = count-q.count, time.Now()
	}
	q.index, q.count = index, count
	return grown
}

// countQdiscDrops counts the packets that each interface's qdisc has dropped after the
// router sent them. Such drops mean that the bottleneck is not the router's queue.
func (r *Router) countQdiscDrops() {
	counts, err := r.kernel.QdiscDrops()
	if err != nil {
		return
	}
	r.qdiscWarnings = nil
	for i, config := range r.plan.config.Ports {
		p, w := r.port(i), Warning{
			Port:    config.Name,
			Problem: "the interface's own qdisc drops packets, blind to class",
			Remedy:  `set the port's "rate" under the line's, and its "overhead"`,
		}
		known := time.Since(p.qdisc.latest) < qdiscWarningTime
		r.pipeline.qdiscDrops[i] += uint64(p.qdisc.update(p.index, counts[p.index]))

		if time.Since(p.qdisc.latest) < qdiscWarningTime {
			if r.qdiscWarnings = append(r.qdiscWarnings, w); !known {
				r.warn(w)
			}
		}
	}
}
