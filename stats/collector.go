package stats

import (
	"context"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// The loss ratios cover a window of 10 s, which slides once a second.
const (
	sampleInterval = time.Second
	windowSamples  = 10
)

// A Collector serves a router's metrics to Prometheus. It reads the counters
// when it is scraped.
type Collector struct {
	snapshot func() Snapshot

	mu      sync.Mutex
	history []Snapshot // oldest first, never empty
}

// NewCollector returns a collector of the snapshots that the function returns.
// They must all have the same ports and classes.
func NewCollector(snapshot func() Snapshot) *Collector {
	return &Collector{snapshot: snapshot, history: []Snapshot{snapshot()}}
}

// Run slides the window of the loss ratios until the context ends. Without it
// they cover all the time since NewCollector.
func (c *Collector) Run(ctx context.Context) {
	ticker := time.NewTicker(sampleInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			c.sample()
		}
	}
}

func (c *Collector) sample() {
	c.mu.Lock()
	defer c.mu.Unlock()

	c.history = append(c.history, c.snapshot())
	if len(c.history) > windowSamples {
		c.history = c.history[1:]
	}
}

// Describe implements [prometheus.Collector].
func (c *Collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range descriptions {
		out <- desc
	}
}

// Collect implements [prometheus.Collector].
func (c *Collector) Collect(out chan<- prometheus.Metric) {
	c.mu.Lock()
	then := c.history[0]
	c.mu.Unlock()
	now := c.snapshot()

	e := emitter(out)
	e.router(&now)
	for i := range now.Ports {
		e.port(now.Classes, &now.Ports[i])
		e.ratios(now.Classes, &then.Ports[i], &now.Ports[i])
	}
}
