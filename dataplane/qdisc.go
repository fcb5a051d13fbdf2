//go:build linux

package dataplane

import "time"

// qdiscMemory is how long the warning of a qdisc's drops outlasts them.
const qdiscMemory = time.Minute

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

// countQdiscDrops notes the packets that are lost after the router has sent them. The
// bottleneck is then not the router's queue.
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
		known := time.Since(p.qdisc.latest) < qdiscMemory
		r.pipeline.qdiscDrops[i] += uint64(p.qdisc.update(p.index, counts[p.index]))

		if time.Since(p.qdisc.latest) < qdiscMemory {
			if r.qdiscWarnings = append(r.qdiscWarnings, w); !known {
				r.warn(w)
			}
		}
	}
}
