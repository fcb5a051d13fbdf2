//go:build linux

package dataplane

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/kernel"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/stats"
)

// ErrStopped is the error for a router that has been stopped.
var ErrStopped = errors.New("the router has stopped")

// A Router forwards packets until it is stopped. Its methods are safe for
// concurrent use.
type Router struct {
	log       *slog.Logger
	kernel    *kernel.Kernel
	receivers int

	// A change can take seconds to read the kernel's tables, so it has a lock of
	// its own. It takes mu as well to write what that guards.
	changing sync.Mutex
	ports    map[string]*openPort
	mirror   *kernel.Mirror

	mu       sync.Mutex
	pipeline *pipeline
	taps     *taps           // during a capture
	last     *stats.Snapshot // once stopped

	linksChanged  chan struct{}
	stop, stopped chan struct{} // of the supervisor
}

// Start routes in the network namespace of the calling thread. It needs
// CAP_NET_RAW and CAP_NET_ADMIN there. If it fails, it leaves nothing changed.
func Start(config Config) (r *Router, err error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	config = config.WithDefaults()
	r = &Router{
		log: config.Log, receivers: config.Receivers, ports: map[string]*openPort{},
		linksChanged: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{}),
	}
	if r.log == nil {
		r.log = slog.New(slog.DiscardHandler)
	}
	if r.kernel, err = kernel.Open(r.log); err != nil {
		return nil, err
	}

	err = r.findInterfaces(config)
	if err == nil {
		err = r.kernel.Prepare()
	}
	if err == nil {
		err = r.apply(config)
	}
	if err != nil {
		return nil, errors.Join(err, r.kernel.Close())
	}
	r.kernel.WarnOfBypass(config.portNames())
	go r.supervise()
	return r, nil
}

// Reload changes the configuration, all but its Log, while the router forwards.
// Packets and counters are kept, and frames that arrive meanwhile wait in the
// kernel. If it fails, the old configuration stays in force. Call it in the
// router's network namespace.
func (r *Router) Reload(config Config) error {
	r.changing.Lock()
	defer r.changing.Unlock()

	if r.last != nil {
		return ErrStopped
	}
	if err := config.Validate(); err != nil {
		return err
	}
	return r.apply(config.WithDefaults())
}

// apply builds a whole new pipeline beside the running one, and lets it take over.
func (r *Router) apply(config Config) error {
	if config.Receivers != r.receivers {
		return errors.New("the number of receivers cannot change while the router runs (restart it)")
	}
	defer r.closeUnusedPorts()

	ports, err := r.openPorts(config.Ports)
	if err != nil {
		return err
	}
	mirror, err := r.kernel.NewMirror(mirrored(config))
	if err != nil {
		return err
	}
	for i, p := range config.Ports {
		if err := r.ports[p.Name].steer(mirror.Table(), i); err != nil {
			return errors.Join(fmt.Errorf("port %s: %w", p.Name, err), mirror.Close())
		}
	}
	old, oldMirror := r.pipeline, r.mirror
	next, err := r.replacePipeline(config, ports, mirror)
	if err != nil {
		return errors.Join(err, mirror.Close())
	}
	mirror.Follow(func() {
		next.tableChanged()
		r.lookAtLinks()
	})
	r.mirror = mirror
	r.lookAtLinks()

	if old != nil {
		if err := errors.Join(oldMirror.Close(), old.close()); err != nil {
			r.log.Error("cannot free the old configuration's resources", "error", err)
		}
	}
	r.log.Info("forwarding", "ports", config.portNames(), "layout", config.layout(), "workers", config.Workers)
	return nil
}

func (r *Router) replacePipeline(config Config, ports []port.Port, control controlPlane) (*pipeline, error) {
	r.mu.Lock()
	defer r.mu.Unlock()

	next, err := newPipeline(config, ports, control, rand.Uint64(), r.pipeline)
	if err != nil {
		return nil, err
	}
	next.setTaps(r.taps)
	if r.pipeline != nil {
		next.takeOver(r.pipeline)
	}
	next.start()
	r.pipeline = next
	return next, nil
}

func mirrored(config Config) (ports []kernel.Port, statics []kernel.Static) {
	for _, p := range config.Ports {
		ports = append(ports, kernel.Port{Name: p.Name, TUN: p.IO == IOTUN})
	}
	for _, route := range config.Routes {
		statics = append(statics, kernel.Static{
			Prefix: route.To,
			Path:   fib.Path{Port: slices.Index(config.portNames(), route.Port), Gateway: route.Via, Weight: 1},
		})
	}
	return ports, statics
}

// Stats returns the router's counters. After Stop it returns the last ones.
func (r *Router) Stats() stats.Snapshot {
	r.mu.Lock()
	defer r.mu.Unlock()

	if r.last != nil {
		return *r.last
	}
	return r.pipeline.snapshot()
}

// Stop ends forwarding, discards the packets still queued, and restores what
// the router changed in the kernel.
func (r *Router) Stop() error {
	defer func() { <-r.stopped }()
	r.changing.Lock()
	defer r.changing.Unlock()
	r.mu.Lock()
	defer r.mu.Unlock()

	if r.last != nil {
		return nil
	}
	close(r.stop)
	errs := []error{r.mirror.Close(), r.pipeline.halt()}
	r.last = new(r.pipeline.snapshot())
	errs = append(errs, r.pipeline.close())
	for _, p := range r.ports {
		errs = append(errs, p.close())
	}
	return errors.Join(append(errs, r.kernel.Close())...)
}
