//go:build linux

// Package web serves the metrics, health and live page of a router or a lab over
// HTTP. It only reads.
package web

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/monitor/status"
	"github.com/prorata-router/prorata/stats"
)

// healthTimeout is how long the router may take to answer a health check.
const healthTimeout = 2 * time.Second

// A Monitor serves /metrics, /status, /healthz, /readyz and the live page for a
// router that is running.
type Monitor struct {
	http.ServeMux
	collector *stats.Collector
	reloads   *prometheus.CounterVec
	inForce   prometheus.Gauge
	config    atomic.Pointer[dataplane.Config]
	choice    func() dataplane.Choice

	mu          sync.Mutex
	warnings    []status.Warning
	reloadError error
}

// NewMonitor returns the monitor of the router whose snapshots and way of forwarding
// the functions return. The version is the program's.
func NewMonitor(version string, config dataplane.Config, snapshot func() stats.Snapshot, choice func() dataplane.Choice) *Monitor {
	m := &Monitor{
		collector: stats.NewCollector(snapshot),
		choice:    choice,
		reloads: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "prorata_reloads_total",
			Help: "Requests to reload the configuration.",
		}, []string{"result"}),
		inForce: prometheus.NewGauge(prometheus.GaugeOpts{
			Name: "prorata_last_reload_successful",
			Help: "0 if the configuration in force is not the one last asked for.",
		}),
	}
	m.config.Store(&config)
	m.inForce.Set(1)
	m.reloads.WithLabelValues("success")
	m.reloads.WithLabelValues("failure")

	// A snapshot needs an answer from every microengine.
	alive := http.TimeoutHandler(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		snapshot()
		_, _ = io.WriteString(w, "ok\n")
	}), healthTimeout, "a microengine is stuck\n")

	m.Handle("GET /metrics", m.metricsHandler(version))
	m.HandleFunc("GET /status", func(w http.ResponseWriter, _ *http.Request) {
		serveStatus(w, m.status())
	})
	m.Handle("GET /healthz", alive)
	m.Handle("GET /readyz", alive)
	handlePage(&m.ServeMux)
	return m
}

func (m *Monitor) status() status.Status {
	s := status.New(*m.config.Load(), m.collector).With(m.choice())

	m.mu.Lock()
	defer m.mu.Unlock()
	s.Warnings = slices.Concat(s.Warnings, m.warnings)
	if m.reloadError != nil {
		s.Warnings = append(s.Warnings, status.Warning{
			Problem: "the last reload failed, so the old configuration is in force: " + m.reloadError.Error(),
			Remedy:  "correct the file, and reload",
		})
	}
	return s
}

// SetWarnings replaces the warnings that the status shows beside the router's own, such
// as those about its file.
func (m *Monitor) SetWarnings(warnings []status.Warning) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.warnings = warnings
}

func serveStatus(w http.ResponseWriter, s status.Status) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(s)
}

// ReloadFailed counts a request to reload that changed nothing.
func (m *Monitor) ReloadFailed(err error) {
	m.setReloadError(err)
	m.inForce.Set(0)
	m.reloads.WithLabelValues("failure").Inc()
}

// Reloaded notes the configuration that is now in force.
func (m *Monitor) Reloaded(config dataplane.Config) {
	m.config.Store(&config)
	m.setReloadError(nil)
	m.inForce.Set(1)
	m.reloads.WithLabelValues("success").Inc()
}

func (m *Monitor) setReloadError(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.reloadError = err
}

// Listen opens the address for Serve. A loopback address may be one that does
// not exist yet, as in a new namespace.
func Listen(ctx context.Context, address string) (net.Listener, error) {
	config := net.ListenConfig{Control: func(_, resolved string, conn syscall.RawConn) error {
		if at, _ := netip.ParseAddrPort(resolved); !at.Addr().IsLoopback() {
			return nil
		}
		return conn.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_FREEBIND, 1) })
	}}
	listener, err := config.Listen(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("serve metrics: %w (set metrics.listen to a free address, or to off)", err)
	}
	return listener, nil
}

// Serve answers until the context ends.
func (m *Monitor) Serve(ctx context.Context, listener net.Listener) error {
	var sampling sync.WaitGroup
	defer sampling.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	sampling.Go(func() { m.collector.Run(ctx) })
	return Serve(ctx, listener, m)
}

// Serve answers with a handler until the context ends.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{
		Handler:      handler,
		ReadTimeout:  5 * time.Second,
		WriteTimeout: 10 * time.Second,
		IdleTimeout:  2 * time.Minute,
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()

	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("serve metrics: %w", err)
	}
	return nil
}
