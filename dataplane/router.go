//go:build linux

package dataplane

import (
	"errors"
	"log/slog"
	"math/rand/v2"
	"net"
	"sync"

	"github.com/prorata-router/prorata/dataplane/internal/forward"
	"github.com/prorata-router/prorata/dataplane/internal/kernel"
	"github.com/prorata-router/prorata/dataplane/internal/pipeline"
	"github.com/prorata-router/prorata/stats"
)

var (
	// ErrStopped is the error for a router that has been stopped.
	ErrStopped = pipeline.ErrStopped

	// ErrUnknownPort is the error for a name that is not one of the router's ports.
	ErrUnknownPort = pipeline.ErrUnknownPort
)

// A Router forwards packets until it is stopped. Its methods are safe for
// concurrent use.
type Router struct {
	log        *slog.Logger
	kernel     *kernel.Kernel
	pipeline   *pipeline.Pipeline
	interfaces interfaceWatch
	probes     net.Listener

	// A reload holds this lock for as long as the kernel's tables take to read, which can be
	// seconds. So Stats, Choice and SetRate must not wait for it.
	control struct {
		sync.Mutex
		plan     forward.Plan
		ports    *forward.Ports
		mirror   *kernel.Mirror
		carriers carrierWatch
		stopped  bool
	}

	// published is what Choice reads.
	published struct {
		sync.Mutex
		plan   forward.Plan
		polled []forward.Warning // those that come and go without a change of plan
	}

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
		log: config.Log, pipeline: pipeline.New(rand.Uint64()),
		linksChanged: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{}),
	}
	if r.log == nil {
		r.log = slog.New(slog.DiscardHandler)
	}
	first, err := planFor(config, nil)
	if err != nil {
		return nil, err
	}
	if r.probes, err = listenForProbes(); err != nil {
		return nil, err
	}
	if r.kernel, err = kernel.Open(r.log); err != nil {
		return nil, errors.Join(err, r.probes.Close())
	}
	r.control.ports = forward.NewPorts(r.log, r.kernel, r.pipeline)
	if err = r.kernel.Prepare(); err == nil {
		err = r.apply(first, false)
	}
	if err != nil {
		return nil, errors.Join(err, r.probes.Close(), r.pipeline.Close(), r.kernel.Close())
	}
	r.logStart()
	for _, w := range r.rateWarnings(first.Config) {
		w.Log(r.log)
	}
	go r.supervise()
	go r.answerProbes()
	return r, nil
}

// Stats returns the router's counters. After Stop it returns the last ones.
func (r *Router) Stats() stats.Snapshot {
	s := r.pipeline.Snapshot()
	s.Resyncs = r.kernel.Resyncs()
	r.interfaces.report(&s)
	return s
}

// Stop ends forwarding, discards the packets still queued, and restores what
// the router changed in the kernel.
func (r *Router) Stop() error {
	defer func() { <-r.stopped }()
	c := &r.control
	c.Lock()
	defer c.Unlock()

	if c.stopped {
		return nil
	}
	c.stopped = true
	close(r.stop)
	return errors.Join(r.probes.Close(), c.ports.Install(Config{}, nil), c.mirror.Close(), r.pipeline.Close(), c.ports.CloseAllBut(Config{}), r.kernel.Close())
}
