//go:build linux

package web

import (
	"cmp"
	"net/http"
	"runtime"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/prorata-router/prorata/internal/monitor/status"
)

// metricsHandler serves the metrics. With ?buckets=fine, the histogram of queueing delay
// has all its bounds.
func (m *Monitor) metricsHandler(version string) http.HandlerFunc {
	handlerFor := func(router prometheus.Collector) http.Handler {
		registry := prometheus.NewRegistry()
		registry.MustRegister(router, statusCollector(m.status), m.reloads, m.inForce, buildInfo(version),
			collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
		return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
	}
	usual, fine := handlerFor(m.collector), handlerFor(m.collector.WithFineBuckets())
	return func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Get("buckets") == "fine" {
			fine.ServeHTTP(w, r)
		} else {
			usual.ServeHTTP(w, r)
		}
	}
}

func buildInfo(version string) prometheus.Collector {
	info := prometheus.NewGauge(prometheus.GaugeOpts{
		Name:        "prorata_build_info",
		Help:        "Always 1; the labels describe the build.",
		ConstLabels: prometheus.Labels{"version": version, "goversion": runtime.Version()},
	})
	info.Set(1)
	return info
}

var (
	forwardingInfo = prometheus.NewDesc("prorata_forwarding_info", "Always 1; the label is the way of forwarding in use.", []string{"forwarding"}, nil)
	warningInfo    = prometheus.NewDesc("prorata_warning_info", "Always 1, for each warning that the status shows.", []string{"port", "problem", "remedy"}, nil)
	verdictInfo    = prometheus.NewDesc("prorata_verdict_info", "Always 1; the label is the verdict on this hop in the last 10 s.", []string{"port", "verdict"}, nil)
)

// A statusCollector serves the parts of a router's status that are not counters.
type statusCollector func() status.Status

func (statusCollector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{forwardingInfo, warningInfo, verdictInfo} {
		out <- desc
	}
}

func (read statusCollector) Collect(out chan<- prometheus.Metric) {
	seen := map[string]bool{} // a series that came twice would fail the whole scrape
	info := func(desc *prometheus.Desc, labels ...string) {
		for i := range labels {
			labels[i] = strings.ToValidUTF8(labels[i], "\uFFFD") // a warning may quote a file
		}
		if key := strings.Join(labels, "\x00"); !seen[key] {
			seen[key] = true
			out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, 1, labels...)
		}
	}

	s := read()
	info(forwardingInfo, s.Forwarding)
	for _, w := range s.Warnings {
		info(warningInfo, w.Port, w.Problem, w.Remedy)
	}
	for _, p := range s.Queues() {
		info(verdictInfo, p.Name, cmp.Or(string(p.Verdict), "none"))
	}
}
