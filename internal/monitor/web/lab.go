//go:build linux

package web

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/prorata-router/prorata/internal/monitor/status"
)

// routerTimeout is how long a lab waits for one of its routers. It is longer than
// healthTimeout, so that a stuck router can report that itself.
const routerTimeout = healthTimeout + 500*time.Millisecond

// A Lab is a network of routers that share one address.
type Lab struct {
	Name  string
	Nodes []Node
	Links []Link
}

// A Node is a host or a router.
type Node struct {
	Name  string
	Owner string // see [status.Node]

	// Get returns one of a router's pages. A host has none.
	Get func(ctx context.Context, path string) ([]byte, error)
}

// A Link joins a port of one node to a port of another.
type Link = status.Link

// NewLabHandler serves a lab's routers as a Monitor does one. It asks them
// anew for each request.
func NewLabHandler(lab Lab) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /metrics", lab.serveMetrics)
	mux.HandleFunc("GET /healthz", lab.serveHealth)
	mux.HandleFunc("GET /readyz", lab.serveHealth)
	mux.HandleFunc("GET /status", lab.serveStatus)
	handlePage(mux)
	return mux
}

// An answer is a router's page, or the reason that there is none.
type answer struct {
	router string
	host   string // if the router is the shaper of one
	page   []byte
	err    error
}

// ask gets a page of every router at once, so that a stuck one delays no other.
func (l Lab) ask(ctx context.Context, path string) []answer {
	ctx, cancel := context.WithTimeout(ctx, routerTimeout)
	defer cancel()

	routers := slices.DeleteFunc(slices.Clone(l.Nodes), func(n Node) bool { return n.Get == nil })
	answers := make([]answer, len(routers))
	var asking sync.WaitGroup
	for i, router := range routers {
		asking.Go(func() {
			page, err := router.Get(ctx, path)
			answers[i] = answer{router: router.Name, host: router.Owner, page: page, err: err}
		})
	}
	asking.Wait()
	return answers
}

func (l Lab) serveHealth(w http.ResponseWriter, r *http.Request) {
	var failures []string
	for _, a := range l.ask(r.Context(), r.URL.Path) {
		if a.err != nil {
			failures = append(failures, fmt.Sprintf("router %s does not answer: %v", a.router, a.err))
		}
	}
	if len(failures) > 0 {
		http.Error(w, strings.Join(failures, "\n"), http.StatusServiceUnavailable)
		return
	}
	_, _ = io.WriteString(w, "ok\n")
}

func (l Lab) serveStatus(w http.ResponseWriter, r *http.Request) {
	answers := l.ask(r.Context(), "/status")
	var nodes []status.Node
	for _, n := range l.Nodes {
		node := status.Node{Name: n.Name, Owner: n.Owner}
		if n.Get != nil {
			node.Status, node.Err = answers[0].status()
			answers = answers[1:]
		}
		nodes = append(nodes, node)
	}
	serveStatus(w, status.OfLab(l.Name, nodes, l.Links))
}

// status parses a router's status, which is empty after an error.
func (a answer) status() (*status.Status, error) {
	var s status.Status
	if a.err == nil {
		a.err = json.Unmarshal(a.page, &s)
	}
	if a.err != nil {
		return new(status.Status), a.err
	}
	return &s, nil
}

func (l Lab) serveMetrics(w http.ResponseWriter, r *http.Request) {
	up := prometheus.NewGaugeVec(prometheus.GaugeOpts{
		Name: "prorata_router_up",
		Help: "1 if the lab's router answered this scrape.",
	}, []string{"router"})
	own := prometheus.NewRegistry()
	own.MustRegister(up)

	all := prometheus.Gatherers{own}
	for _, a := range l.ask(r.Context(), r.URL.RequestURI()) {
		families, err := a.metrics()
		if err != nil {
			up.WithLabelValues(a.router).Set(0)
			continue
		}
		up.WithLabelValues(a.router).Set(1)
		all = append(all, prometheus.GathererFunc(func() ([]*dto.MetricFamily, error) { return families, nil }))
	}
	promhttp.HandlerFor(all, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError}).ServeHTTP(w, r)
}

// metrics parses a scrape, and labels each series with the router's name. A shaper's
// series also get the name of its host.
func (a answer) metrics() (families []*dto.MetricFamily, err error) {
	if a.err != nil {
		return nil, a.err
	}
	parser := expfmt.NewTextParser(model.UTF8Validation)
	byName, err := parser.TextToMetricFamilies(bytes.NewReader(a.page))
	if err != nil {
		return nil, err
	}
	labels := []*dto.LabelPair{{Name: new("router"), Value: &a.router}}
	if a.host != "" {
		labels = append(labels, &dto.LabelPair{Name: new("host"), Value: &a.host})
	}
	for _, family := range byName {
		for _, metric := range family.Metric {
			metric.Label = append(metric.Label, labels...)
		}
		families = append(families, family)
	}
	return families, nil
}
