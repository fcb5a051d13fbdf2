//go:build linux

package lab

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/result"
)

const (
	scrapeTimeout = 10 * time.Second

	// A scrape takes a few milliseconds of a core, so they are at least this far apart on average.
	scrapeSpacing = 50 * time.Millisecond

	sojourn = "queue_sojourn_seconds"
)

// A series names one of a router's counters, without the prefix prorata_.
type series struct {
	name, port, class string
	reason            string  // of a drop, or the guarantee that is counted
	upTo              float64 // the bound of a histogram's bucket
}

// A reading is the values of a router's counters at one time. Those that are zero may be missing.
type reading struct {
	at     time.Time
	values map[series]float64
}

// A history is a router's readings over the counted time. It has at least two, and only the
// first and the last have the buckets of the histograms.
type history []reading

// growth returns how much a counter grew from the first reading to the last.
func (h history) growth(key series) float64 { return h[len(h)-1].values[key] - h[0].values[key] }

func (h history) span() time.Duration { return h[len(h)-1].at.Sub(h[0].at) }

// watch reads the routers' counters from the end of the warm-up to the end of the scenario
// or of the context. Those that have one of the outcome's queues are also read after each
// window, or after every few windows if these are short.
func (n *Network) watch(ctx context.Context, start time.Time, links []*result.LinkOutcome) (map[*Node]history, error) {
	routers := slices.DeleteFunc(slices.Clone(n.Nodes), func(node *Node) bool { return node.Router == nil })
	shaping := slices.DeleteFunc(slices.Clone(routers), func(node *Node) bool {
		return !slices.ContainsFunc(links, func(l *result.LinkOutcome) bool { return n.queues[l.Hop].Node == node.Node })
	})

	histories := map[*Node]history{}
	readAll := func(at time.Duration, nodes []*Node, withBuckets bool) error {
		sleep(ctx, time.Until(start.Add(at)))
		for _, node := range nodes { // one by one, so as to leave a core to the traffic
			r, err := read(ctx, node.Router, withBuckets)
			if err != nil {
				return fmt.Errorf("read the counters of router %s: %w", node.Name, err)
			}
			histories[node] = append(histories[node], r)
		}
		return nil
	}

	s := n.Scenario
	step := s.Window + (scrapeSpacing * time.Duration(len(shaping))).Truncate(s.Window)
	err := readAll(s.WarmUp, routers, true)
	for at := s.WarmUp + step; at < s.Duration && err == nil && ctx.Err() == nil; at += step {
		if time.Since(start) < at { // otherwise the machine is too busy for this one
			err = readAll(at, shaping, false)
		}
	}
	if err == nil {
		err = readAll(s.Duration, routers, true)
	}
	return histories, err
}

// read is not cut short with the run, since it must also read the counters at the run's end.
func read(ctx context.Context, router *namespaces.Router, withBuckets bool) (reading, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), scrapeTimeout)
	defer cancel()

	r := reading{at: time.Now()} // a router reads its counters first, and then takes long to write them
	path := "/metrics"
	if withBuckets {
		path += "?buckets=fine"
	}
	page, err := router.Get(ctx, path)
	if err == nil {
		r.values, err = parseCounters(page, withBuckets)
	}
	return r, err
}

func parseCounters(page []byte, withBuckets bool) (map[series]float64, error) {
	const prefix = "prorata_"

	// Parsing takes time from the traffic, so it gets only the lines that can matter. Without
	// the comments that give their types, the parts of a histogram are series of their own.
	var lines []byte
	for line := range bytes.Lines(page) {
		isBucket := bytes.Contains(line, []byte("_bucket{"))
		if bytes.HasPrefix(line, []byte(prefix)) && (isBucket && withBuckets || !isBucket && !bytes.HasSuffix(line, []byte(" 0\n"))) {
			lines = append(lines, line[len(prefix):]...)
		}
	}

	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(bytes.NewReader(lines))
	values := map[series]float64{}
	for name, family := range families {
		for _, metric := range family.GetMetric() {
			key := series{name: name}
			for _, label := range metric.GetLabel() {
				switch value := label.GetValue(); label.GetName() {
				case "port":
					key.port = value
				case "class":
					key.class = value
				case "reason", "guarantee":
					key.reason = value
				case model.BucketLabel:
					key.upTo, _ = strconv.ParseFloat(value, 64) // the router has written a number
				}
			}
			values[key] += metric.GetUntyped().GetValue()
		}
	}
	return values, err
}
