//go:build linux

package kernel

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
)

// A Port is an interface, followed by name.
type Port struct {
	Name string
	TUN  bool
}

// A Static is a route of the router's own. It takes the place of the kernel's
// to the same prefix.
type Static struct {
	Prefix netip.Prefix
	Path   fib.Path
}

// A Mirror keeps a table current, for one list of ports.
//
// A report of a change is only a cue to read again. Linux removes some routes
// without a word, as when a link goes down, and reading again is the one way
// to be right without imitating its rules.
type Mirror struct {
	*Kernel
	ports   []Port
	statics []Static
	reports *reports
	table   atomic.Pointer[fib.Table]

	stop, stopped chan struct{}
}

// NewMirror reads the kernel's tables. Follow then keeps them current.
func (k *Kernel) NewMirror(ports []Port, statics []Static) (m *Mirror, err error) {
	m = &Mirror{Kernel: k, ports: ports, statics: statics, stop: make(chan struct{})}

	// Listen first, so that no change falls between the two.
	if m.reports, err = subscribe(); err != nil {
		return nil, err
	}
	if err := m.refresh(routesChanged); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

// Table returns the latest snapshot.
func (m *Mirror) Table() *fib.Table { return m.table.Load() }

// Follow keeps the table current until Close, and calls changed after each
// new snapshot.
func (m *Mirror) Follow(changed func()) {
	m.stopped = make(chan struct{})
	go func() {
		defer close(m.stopped)
		m.follow(changed)
	}()
}

// Close stops the mirror. Its last table stays.
func (m *Mirror) Close() error {
	close(m.stop)
	if m.stopped != nil {
		m.reports.interrupt()
		<-m.stopped
	}
	return m.reports.close()
}

func (m *Mirror) follow(changed func()) {
	const retry = time.Second

	for pending := nothingChanged; ; {
		var err error
		if pending == nothingChanged {
			pending, err = m.reports.next(func(index int) bool { return portOf(m.Table().Links, index) != fib.NoPort })
		}
		if errors.Is(err, errInterrupted) {
			return
		}
		if pending == reportsLost {
			m.resyncs.Add(1)
			pending = routesChanged
		}

		began := time.Now()
		err = errors.Join(err, m.refresh(pending))
		changed()

		// Resting as long as it worked, the mirror never takes a whole core.
		rest := time.Since(began)
		if err == nil {
			pending = nothingChanged
		} else {
			m.log.Error("cannot read the kernel's tables; forwarding by the old ones", "error", err)
			pending, rest = routesChanged, retry
		}
		select {
		case <-m.stop:
			return
		case <-time.After(rest):
		}
	}
}

func (m *Mirror) refresh(what change) (err error) {
	var table fib.Table
	if what == neighboursChanged {
		table = *m.table.Load()
		table.Links = slices.Clone(table.Links)
	} else {
		// Links first. The kernel reports a link's change before it has removed
		// the routes, but holds a question about links until it has.
		if table.Links, err = m.readLinks(); err != nil {
			return fmt.Errorf("read interfaces: %w", err)
		}
		if table.Routes, err = m.readRoutes(table.Links); err != nil {
			return fmt.Errorf("read routes: %w", err)
		}
		table.Index()
	}
	if err := m.readNeighbours(table.Links); err != nil {
		return fmt.Errorf("read neighbours: %w", err)
	}
	m.table.Store(&table)
	return nil
}

// portOf returns the port of an interface, or fib.NoPort.
func portOf(links []fib.Link, index int) int {
	for port := range links {
		if index != 0 && links[port].Index == index {
			return port
		}
	}
	return fib.NoPort
}
