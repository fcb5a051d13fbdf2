package stats

import (
	"context"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// The loss ratios and the percentiles of delay cover a window of 10 s, which slides once a second.
const (
	sampleInterval = time.Second
	windowSamples  = 10
)

// A Collector serves a router's metrics to Prometheus. It reads the counters
// when it is scraped.
type Collector struct {
	snapshot func() Snapshot

	mu      sync.Mutex
	history []sample // oldest first, never empty
}

type sample struct {
	Snapshot
	at time.Time
}

// NewCollector returns a collector of the snapshots that the function returns.
func NewCollector(snapshot func() Snapshot) *Collector {
	return &Collector{snapshot: snapshot, history: []sample{{snapshot(), time.Now()}}}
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

	c.history = append(c.history, sample{c.snapshot(), time.Now()})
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

// Read returns the counters, and each port's loss in the window.
func (c *Collector) Read() (Snapshot, []PortLoss) {
	then := c.oldest()
	now := c.snapshot()

	losses := make([]PortLoss, len(now.Ports))
	for i, port := range now.Ports {
		intervals := make([]interval, len(now.Classes))
		for j, class := range now.Classes {
			intervals[j] = between(then.traffic(port.Name, class.Name), &port.Classes[j])
		}
		losses[i] = portLoss(now.Classes, intervals)
		if _, paused := c.steadyRate(&port); paused {
			losses[i].Infeasible = false // a pause takes every packet, whatever the ratio
		}
	}
	return now, losses
}

// Throughput returns the bits a second that each port has sent of each class,
// in the last one to two seconds. The counters are those that Read just returned.
func (c *Collector) Throughput(now Snapshot) [][]float64 {
	c.mu.Lock()
	then := c.history[max(len(c.history)-2, 0)]
	c.mu.Unlock()
	seconds := max(time.Since(then.at), time.Millisecond).Seconds()

	rates := make([][]float64, len(now.Ports))
	for i, port := range now.Ports {
		for j, class := range now.Classes {
			bytes := float64(port.Classes[j].SentBytes) - float64(then.traffic(port.Name, class.Name).SentBytes)
			rates[i] = append(rates[i], 8*max(bytes, 0)/seconds)
		}
	}
	return rates
}

// Collect implements [prometheus.Collector].
func (c *Collector) Collect(out chan<- prometheus.Metric) { c.collect(out, coarse) }

// WithFineBuckets returns a collector of the same metrics, whose histogram of queueing
// delay has ten times the bounds above 1 ms. That is about four times as many series.
func (c *Collector) WithFineBuckets() prometheus.Collector { return fineCollector{c} }

type fineCollector struct{ *Collector }

func (c fineCollector) Collect(out chan<- prometheus.Metric) { c.collect(out, fine) }

func (c *Collector) collect(out chan<- prometheus.Metric, buckets resolution) {
	now, losses := c.Read()
	recent := c.Recent(now)
	e := emitter(out)
	e.router(&now)
	for i := range now.Ports {
		e.port(now.Classes, &now.Ports[i], buckets)
		e.ratios(now.Classes, now.Ports[i].Name, losses[i])
		e.delays(now.Classes, &recent[i])
	}
}
