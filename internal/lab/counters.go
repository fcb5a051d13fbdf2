//go:build linux

package lab

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/stats"
)

const scrapeTimeout = 10 * time.Second

// A series names one of a router's counters.
type series struct{ name, port, class, reason string }

// A reading is a router's metrics at a time.
type reading struct {
	at   time.Time
	page []byte
}

// A growth is what a router counted between two readings.
type growth struct {
	over   time.Duration
	values map[series]float64
}

// growths are those of every router.
type growths map[*namespaces.Node]*growth

// watch returns what the routers counted from one time to another, or to the end
// of the context.
func (n *Network) watch(ctx context.Context, from, to time.Time) (growths, error) {
	// While the flows run, the routers are asked one by one and nothing is
	// parsed, so as not to take the cores from the generator.
	sleep(ctx, time.Until(from))
	all, before := growths{}, map[*Node]reading{}
	for _, node := range n.Nodes {
		if node.Router == nil {
			continue
		}
		first, err := read(ctx, node.Router)
		if err != nil {
			return nil, err
		}
		all[node.Node], before[node] = &growth{values: map[series]float64{}}, first
	}

	sleep(ctx, time.Until(to))
	return all, n.eachRouter(func(node *Node) error {
		after, err := read(ctx, node.Router)
		if err != nil {
			return err
		}
		g := all[node.Node]
		g.over = after.at.Sub(before[node].at)
		return errors.Join(g.add(after.page, 1), g.add(before[node].page, -1))
	})
}

// read is not cut short with the run, whose end it must see.
func read(ctx context.Context, router *namespaces.Router) (reading, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), scrapeTimeout)
	defer cancel()

	at := time.Now() // a router reads its counters first, and then takes long to write them
	page, err := router.Get(ctx, "/metrics")
	if err != nil {
		return reading{}, fmt.Errorf("read the counters of router %s: %w", router.Node.Name, err)
	}
	return reading{at, page}, nil
}

// add adds the counters of a page, and its histograms' sums, times a sign.
func (g *growth) add(page []byte, sign float64) error {
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(bytes.NewReader(page))
	for name, family := range families {
		for _, metric := range family.GetMetric() {
			labels := map[string]string{}
			for _, label := range metric.GetLabel() {
				labels[label.GetName()] = label.GetValue()
			}
			key := series{name, labels["port"], labels["class"], labels["reason"]}
			g.values[key] += sign * (metric.GetCounter().GetValue() + metric.GetHistogram().GetSampleSum())
		}
	}
	return err
}

// links returns what happened at the queues that the flows take, in the
// simulator's order.
func (n *Network) links(ledgers []*ledger, counters growths, counted time.Duration) (links []*result.LinkOutcome) {
	seen := map[scenario.Hop]bool{}
	for _, l := range ledgers {
		for _, hop := range l.path {
			if port := n.queues[hop]; !seen[hop] && n.Scenario.Links[hop.Link].Rate != 0 {
				seen[hop], links = true, append(links, n.link(hop, port.Name(), counters[port.Node], counted))
			}
		}
	}
	slices.SortStableFunc(links, func(x, y *result.LinkOutcome) int { return x.Link - y.Link })
	return links
}

func (n *Network) link(hop scenario.Hop, port string, g *growth, counted time.Duration) *result.LinkOutcome {
	link := &result.LinkOutcome{Hop: hop}
	var bytesSent, waited float64
	for _, class := range n.Scenario.Classes {
		value := func(name, reason string) float64 {
			return g.values[series{"prorata_" + name, port, class.Name, reason}]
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
	link.SentBytes = uint64(bytesSent * counted.Seconds() / g.over.Seconds())
	link.QueueSum = waited / g.over.Seconds() * float64(link.Arrivals())
	return link
}
