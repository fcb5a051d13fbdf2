//go:build linux

package dataplane

import (
	"log/slog"
	"sync"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/forward"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/stats"
)

// qdiscWarningTime is how long the warning stays after a qdisc's last drop.
const qdiscWarningTime = time.Minute

// A qdiscWatch counts the packets that each interface's root qdisc has dropped after the
// router sent them. Such drops mean that the bottleneck is not the router's queue.
type qdiscWatch struct {
	mu     sync.Mutex
	byPort map[string]qdiscDrops
}

type qdiscDrops struct {
	total   uint64
	index   int // of the interface that the counter was last read on, or zero
	counter uint32
	latest  time.Time // when it last grew
}

// update takes the qdiscs' counters by interface, and returns the warnings that hold.
func (q *qdiscWatch) update(log *slog.Logger, ports []Port, table *fib.Table, counters map[int]uint32) (warnings []forward.Warning) {
	q.mu.Lock()
	defer q.mu.Unlock()

	before := q.byPort
	q.byPort = map[string]qdiscDrops{}
	for name, d := range before {
		q.byPort[name] = qdiscDrops{total: d.total} // as it stays if the port has been removed
	}
	for i, p := range ports {
		if p.IO == IOTUN || settings.IsIngress(p) {
			continue
		}
		d, index := before[p.Name], table.Links[i].Index
		known := time.Since(d.latest) < qdiscWarningTime
		if index == d.index && counters[index] > d.counter { // a qdisc that has been replaced counts from zero
			d.total, d.latest = d.total+uint64(counters[index]-d.counter), time.Now()
		}
		d.index, d.counter = index, counters[index]
		q.byPort[p.Name] = d

		if time.Since(d.latest) < qdiscWarningTime {
			w := forward.Warning{
				Port:    p.Name,
				Problem: "the interface's own qdisc drops packets, blind to class",
				Remedy:  `set the port's "rate" under the line's, and its "overhead"`,
			}
			if warnings = append(warnings, w); !known {
				w.Log(log)
			}
		}
	}
	return warnings
}

func (q *qdiscWatch) report(s *stats.Snapshot) {
	q.mu.Lock()
	defer q.mu.Unlock()

	for i := range s.Ports {
		s.Ports[i].QdiscDrops = q.byPort[s.Ports[i].Name].total
	}
}
