//go:build linux

package dataplane

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/kernel"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/linux/shell"
	"github.com/prorata-router/prorata/stats"
)

// ErrStopped is the error for a router that has been stopped.
var ErrStopped = errors.New("the router has stopped")

// A Router forwards packets until it is stopped. Its methods are safe for
// concurrent use.
type Router struct {
	log    *slog.Logger
	kernel *kernel.Kernel

	// changing guards the fields below it. A reload holds it for as long as the kernel's
	// tables take to read, which can be seconds, so Stats must not wait for it. A change
	// takes mu as well, briefly, to write the fields that mu guards.
	changing       sync.Mutex
	ports          map[portKey]*openPort
	locks          map[string]io.Closer // by interface
	mirror         *kernel.Mirror
	redirectsStale bool  // a port's device has changed since the kernel was told of them
	redirectError  error // why it could not be told

	mu             sync.Mutex
	plan           plan
	pipeline       *pipeline
	qdiscWarnings  []Warning
	polledWarnings []Warning
	taps           *taps           // during a capture
	last           *stats.Snapshot // once stopped

	linksChanged  chan struct{}
	stop, stopped chan struct{} // of the supervisor
}

// Start routes in the network namespace of the calling thread. It needs
// CAP_NET_RAW and CAP_NET_ADMIN there. If it fails, it leaves nothing changed.
func Start(config Config) (r *Router, err error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	r = &Router{
		log: config.Log, ports: map[portKey]*openPort{}, locks: map[string]io.Closer{},
		linksChanged: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{}),
	}
	if r.log == nil {
		r.log = slog.New(slog.DiscardHandler)
	}
	first, err := r.planFor(config)
	if err != nil {
		return nil, err
	}
	if r.kernel, err = kernel.Open(r.log); err != nil {
		return nil, err
	}
	if err = r.kernel.Prepare(); err == nil {
		err = r.apply(first)
	}
	if err != nil {
		return nil, errors.Join(err, r.kernel.Close())
	}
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
	if config.WithDefaults().Receivers != r.plan.requested.Receivers {
		return errors.New("the number of receivers cannot change while the router runs (restart it)")
	}
	next, err := r.planFor(config)
	if err != nil {
		return err
	}
	return r.apply(next)
}

func (r *Router) planFor(config Config) (plan, error) {
	next, err := newPlan(config.WithDefaults(), nil)
	if err == nil {
		err = next.checkPorts(func(p Port) bool { return r.locks[p.Name] != nil })
	}
	return next, err
}

// apply builds a whole new pipeline beside the running one, and lets it take over.
func (r *Router) apply(next plan) error {
	defer func() {
		if err := r.closePorts(r.plan.config); err != nil { // after a failure, the ports that were opened for the new plan
			r.log.Error("cannot close a port", "error", err)
		}
	}()
	config := next.config
	ports, err := r.openPorts(&next)
	if err != nil {
		return err
	}
	mirror, err := r.kernel.NewMirror(mirrored(config), next.survey.Settings)
	if err != nil {
		return err
	}
	for i, p := range config.Ports {
		if err := r.ports[keyOf(config, p)].steer(mirror.Table(), i, p.Carrier); err != nil {
			return errors.Join(fmt.Errorf("port %s: %w", p.Name, err), mirror.Close())
		}
	}
	old, oldMirror := r.pipeline, r.mirror
	pipeline, err := r.replacePipeline(next, ports, mirror)
	if err != nil {
		return errors.Join(err, mirror.Close())
	}
	mirror.Follow(func(links bool) {
		if pipeline.tableChanged(); links {
			r.signalLinkChange()
		}
	})
	r.mirror = mirror
	r.signalLinkChange()

	err = errors.Join(r.closePorts(config), r.removeStaleRules())
	if old != nil {
		err = errors.Join(err, oldMirror.Close(), old.close())
	}
	if err != nil {
		r.log.Error("cannot free the old configuration's resources", "error", err)
	}
	r.logStart(mirror.Table())
	return nil
}

func (r *Router) logStart(table *fib.Table) {
	config := r.plan.config
	for i, p := range config.Ports {
		switch link := table.Links[i]; {
		case link.Index == 0 && p.IO != IOTUN:
			r.log.Info("waiting for the port's interface", "port", p.Name)
		case !link.Up && p.IO != IOTUN:
			r.log.Warn("port is down, or has no link", "port", p.Name, "remedy", "ip link set "+shell.Quote(p.Name)+" up")
		}
	}
	r.log.Info("forwarding", "by", r.plan.Forwarding, "because", r.plan.Reason, "ports", settings.PortNames(config), "layout", settings.LayoutInForce(config), "workers", config.Workers)
}

// replacePipeline builds and starts the pipeline of a plan, with the old one's packets.
func (r *Router) replacePipeline(next plan, ports []port.Port, control controlPlane) (*pipeline, error) {
	r.mu.Lock()
	defer r.mu.Unlock()

	p, err := newPipeline(next.config, ports, control, rand.Uint64(), r.pipeline)
	if err != nil {
		return nil, err
	}
	if err := r.redirect(next.config); err != nil { // the last step that can fail
		return nil, errors.Join(err, p.close())
	}
	p.setTaps(r.taps)
	if r.pipeline != nil {
		p.takeOver(r.pipeline)
	}
	p.start()
	r.pipeline = p
	r.setPlan(next)
	r.countQdiscDrops() // so that a new port counts from now
	return p, nil
}

// mirrored returns what the mirror of the kernel's tables must cover for a configuration.
func mirrored(config Config) kernel.Scope {
	scope := kernel.Scope{LinksOnly: config.Forwarding == ForwardingKernel}
	for _, p := range config.Ports {
		scope.Ports = append(scope.Ports, kernel.Port{Name: p.Name, NoHeader: settings.LinkHeader(p) == 0, TUN: p.IO == IOTUN})
	}
	for _, route := range config.Routes {
		scope.Statics = append(scope.Statics, kernel.Static{
			Prefix: route.To,
			Path:   fib.Path{Port: slices.Index(settings.PortNames(config), route.Port), Gateway: route.Via, Weight: 1},
		})
	}
	return scope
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
	errs := []error{r.kernel.SetRedirects(nil), r.mirror.Close(), r.pipeline.halt()}
	r.last = new(r.pipeline.snapshot())
	return errors.Join(append(errs, r.pipeline.close(), r.closePorts(Config{}), r.kernel.Close())...)
}
