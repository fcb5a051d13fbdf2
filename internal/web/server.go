// Package web serves a router's metrics and health over HTTP. It only reads.
package web

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"runtime"
	"runtime/debug"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/prorata-router/prorata/stats"
)

// healthTimeout is how long the router may take to show a sign of life.
const healthTimeout = 2 * time.Second

// A Monitor serves /metrics, /healthz and /readyz for a router that is running.
type Monitor struct {
	http.ServeMux
	collector *stats.Collector
	reloads   *prometheus.CounterVec
}

// NewMonitor returns the monitor of the router whose snapshots the function
// returns.
func NewMonitor(snapshot func() stats.Snapshot) *Monitor {
	m := &Monitor{
		collector: stats.NewCollector(snapshot),
		reloads: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "prorata_reloads_total",
			Help: "Requests to reload the configuration.",
		}, []string{"result"}),
	}
	m.reloads.WithLabelValues("failure")

	registry := prometheus.NewRegistry()
	registry.MustRegister(m.collector, m.reloads, buildInfo(),
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))

	// A snapshot needs an answer from every microengine.
	alive := http.TimeoutHandler(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		snapshot()
		_, _ = io.WriteString(w, "ok\n")
	}), healthTimeout, "a microengine is stuck\n")

	m.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	m.Handle("GET /healthz", alive)
	m.Handle("GET /readyz", alive)
	return m
}

func buildInfo() prometheus.Collector {
	version := "unknown"
	if build, ok := debug.ReadBuildInfo(); ok {
		version = build.Main.Version
	}
	info := prometheus.NewGauge(prometheus.GaugeOpts{
		Name:        "prorata_build_info",
		Help:        "Always 1; the labels describe the build.",
		ConstLabels: prometheus.Labels{"version": version, "goversion": runtime.Version()},
	})
	info.Set(1)
	return info
}

// ReloadFailed counts a request to reload that changed nothing.
func (m *Monitor) ReloadFailed() { m.reloads.WithLabelValues("failure").Inc() }

// Serve answers on an address until the context ends.
func (m *Monitor) Serve(ctx context.Context, address string) error {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("serve metrics: %w (set metrics.listen to a free address, or to off)", err)
	}
	server := &http.Server{
		Handler:      m,
		ReadTimeout:  5 * time.Second,
		WriteTimeout: 10 * time.Second,
		IdleTimeout:  2 * time.Minute,
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		m.collector.Run(ctx)
		_ = server.Close()
	}()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("serve metrics: %w", err)
	}
	return nil
}
