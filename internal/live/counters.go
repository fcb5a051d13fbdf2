package live

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/prorata-router/prorata/internal/lab"
	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/internal/sim"
	"github.com/prorata-router/prorata/stats"
)

const scrapeTimeout = 10 * time.Second

// A series names one of a router's counters.
type series struct{ name, port, class, reason string }

// A reading is a router's counters at a time, or their growth over a time.
type reading struct {
	at     time.Time
	over   time.Duration
	values map[series]float64
}

// readings are those of every router.
type readings map[*lab.Node]*reading

// read asks all routers at once. It is not cut short with the run, whose end it
// must see.
func (n *Network) read(ctx context.Context) (readings, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), scrapeTimeout)
	defer cancel()

	all, errs := readings{}, make([]error, len(n.Nodes))
	var asking sync.WaitGroup
	for i, node := range n.Nodes {
		if node.Router != nil {
			r := new(reading)
			all[node.Node] = r
			asking.Go(func() { errs[i] = r.scrape(ctx, node.Router) })
		}
	}
	asking.Wait()
	return all, errors.Join(errs...)
}

func (r *reading) scrape(ctx context.Context, router *lab.Router) error {
	page, err := router.Get(ctx, "/metrics")
	if err != nil {
		return fmt.Errorf("read the counters of router %s: %w", router.Node.Name, err)
	}
	r.at, r.values = time.Now(), map[series]float64{}

	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(bytes.NewReader(page))
	for name, family := range families {
		for _, metric := range family.GetMetric() {
			labels := map[string]string{}
			for _, label := range metric.GetLabel() {
				labels[label.GetName()] = label.GetValue()
			}
			key := series{name, labels["port"], labels["class"], labels["reason"]}
			r.values[key] = metric.GetCounter().GetValue() + metric.GetHistogram().GetSampleSum()
		}
	}
	return err
}

// subtract turns the readings into their growth since earlier ones.
func (all readings) subtract(before readings) {
	for node, r := range all {
		r.over = r.at.Sub(before[node].at)
		for key, value := range before[node].values {
			r.values[key] -= value
		}
	}
}

// watch returns how the routers' counters grew from one time to another, or to
// the end of the context.
func (n *Network) watch(ctx context.Context, from, to time.Time) (readings, error) {
	sleep(ctx, time.Until(from))
	before, errBefore := n.read(ctx)
	sleep(ctx, time.Until(to))
	after, errAfter := n.read(ctx)
	if errBefore != nil {
		return nil, errBefore
	}
	after.subtract(before)
	return after, errAfter
}

// links returns what happened at the queues that the flows take, in the
// simulator's order.
func (n *Network) links(ledgers []*ledger, growth readings, counted time.Duration) (links []*sim.LinkOutcome) {
	seen := map[scenario.Hop]bool{}
	for _, l := range ledgers {
		for _, hop := range l.path {
			if port := n.queues[hop]; !seen[hop] && n.Scenario.Links[hop.Link].Rate != 0 {
				seen[hop], links = true, append(links, n.link(hop, port.Name(), growth[port.Node], counted))
			}
		}
	}
	slices.SortStableFunc(links, func(x, y *sim.LinkOutcome) int { return x.Link - y.Link })
	return links
}

func (n *Network) link(hop scenario.Hop, port string, r *reading, counted time.Duration) *sim.LinkOutcome {
	link := &sim.LinkOutcome{Hop: hop}
	var bytesSent, waited float64
	for _, class := range n.Scenario.Classes {
		value := func(name, reason string) float64 {
			return r.values[series{"prorata_" + name, port, class.Name, reason}]
		}

		t := stats.Traffic{Arrivals: uint64(value("queue_arrivals_total", "")), VirtualArrivals: value("queue_virtual_arrivals_total", "")}
		for _, reason := range []stats.Reason{stats.Early, stats.Overflow} {
			t.Drops.Add(reason, uint64(value("dropped_packets_total", reason.String())))
		}
		link.Classes = append(link.Classes, t)
		bytesSent += value("sent_bytes_total", "")
		waited += value("queue_sojourn_seconds", "")
	}

	// The readings are not quite the counted time apart. By Little's law, the
	// time waited in each second is the queue's mean length.
	link.SentBytes = uint64(bytesSent * counted.Seconds() / r.over.Seconds())
	link.QueueSum = waited / r.over.Seconds() * float64(link.Arrivals())
	return link
}
