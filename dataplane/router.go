package dataplane

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/prorata-router/prorata/dataplane/internal/afpacket"
	"github.com/prorata-router/prorata/dataplane/internal/kernel"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/stats"
)

// A Router forwards packets until it is stopped. Its methods are safe for
// concurrent use.
type Router struct {
	mu       sync.Mutex
	pipeline *pipeline
	closers  []func() error // run backwards by Stop
}

// Start routes in the network namespace of the calling thread. It needs
// CAP_NET_RAW and CAP_NET_ADMIN there. If it fails, it leaves nothing changed.
func Start(config Config) (*Router, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	config = config.WithDefaults()
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}

	r := new(Router)
	if err := r.start(config); err != nil {
		return nil, errors.Join(err, r.Stop())
	}
	return r, nil
}

func (r *Router) start(config Config) error {
	names := make([]string, len(config.Ports))
	for i, p := range config.Ports {
		names[i] = p.Name
	}
	linux, err := kernel.Open(names, config.Log)
	if err != nil {
		return err
	}
	r.closers = append(r.closers, linux.Close)

	// The kernel must stop forwarding before the ports start to receive, or
	// the frames in between would be forwarded twice.
	for _, step := range []func() error{linux.OpenDelivery, linux.TakeOver, linux.Mirror} {
		if err := step(); err != nil {
			return err
		}
	}
	ports := make([]port.Port, len(config.Ports))
	for i, p := range config.Ports {
		opened, err := afpacket.Open(linux.Index(i), p.Ring)
		if err != nil {
			return fmt.Errorf("port %s: %w", p.Name, err)
		}
		ports[i] = opened
		r.closers = append(r.closers, opened.Close)
	}

	if r.pipeline, err = newPipeline(config, ports, linux, rand.Uint64()); err != nil {
		return err
	}
	r.closers = append(r.closers, r.pipeline.close)
	linux.Follow(r.pipeline.tableChanged)
	r.pipeline.start()

	config.Log.Info("forwarding", "ports", names, "layout", config.Layout.resolve())
	return nil
}

// Stats returns the router's counters. It also works after Stop.
func (r *Router) Stats() stats.Snapshot {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.pipeline.snapshot()
}

// Stop ends forwarding, discards the packets still queued, and restores what
// Start changed in the kernel.
func (r *Router) Stop() error {
	r.mu.Lock()
	defer r.mu.Unlock()

	var errs []error
	for _, closer := range slices.Backward(r.closers) {
		errs = append(errs, closer())
	}
	r.closers = nil
	return errors.Join(errs...)
}
