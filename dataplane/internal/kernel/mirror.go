package kernel

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
)

// Table returns the latest snapshot. Mirror must have been called.
func (k *Kernel) Table() *fib.Table { return k.table.Load() }

// Resyncs returns how often the kernel's reports of changes have overflowed.
func (k *Kernel) Resyncs() uint64 { return k.resyncs.Load() }

// Mirror reads the kernel's tables. Follow then keeps them current.
//
// A report of a change is only a cue to read again. Linux removes some routes
// without a word, as when a link goes down, and reading again is the one way
// to be right without imitating its rules.
func (k *Kernel) Mirror() (err error) {
	// Listen first, so that no change falls between the two.
	if k.reports, err = subscribe(); err != nil {
		return err
	}
	k.undo = append(k.undo, k.reports.close)
	return k.refresh(routesChanged)
}

// Follow keeps the table current until Close, and calls changed after each
// new snapshot.
func (k *Kernel) Follow(changed func()) {
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		k.follow(changed, stop)
	}()
	k.undo = append(k.undo, func() error {
		close(stop)
		k.reports.interrupt()
		<-stopped
		return nil
	})
}

func (k *Kernel) follow(changed func(), stop <-chan struct{}) {
	const retry = time.Second

	for pending := nothingChanged; ; {
		var err error
		if pending == nothingChanged {
			pending, err = k.reports.next(k.indexes)
		}
		if errors.Is(err, errInterrupted) {
			return
		}
		if pending == reportsLost {
			k.resyncs.Add(1)
			pending = routesChanged
		}

		began := time.Now()
		err = errors.Join(err, k.refresh(pending))
		changed()

		// Resting as long as it worked, the mirror never takes a whole core.
		rest := time.Since(began)
		if err == nil {
			pending = nothingChanged
		} else {
			k.log.Error("cannot read the kernel's tables; forwarding by the old ones", "error", err)
			pending, rest = routesChanged, retry
		}
		select {
		case <-stop:
			return
		case <-time.After(rest):
		}
	}
}

func (k *Kernel) refresh(what change) (err error) {
	var table fib.Table
	if what == neighboursChanged {
		old := k.table.Load()
		table = fib.Table{Routes: old.Routes, Links: slices.Clone(old.Links)}
	} else {
		// Links first. The kernel reports a link's change before it has removed
		// the routes, but holds a question about links until it has.
		if table.Links, err = k.readLinks(); err != nil {
			return fmt.Errorf("read interfaces: %w", err)
		}
		if table.Routes, err = k.readRoutes(); err != nil {
			return fmt.Errorf("read routes: %w", err)
		}
	}
	if err := k.readNeighbours(table.Links); err != nil {
		return fmt.Errorf("read neighbours: %w", err)
	}
	k.table.Store(&table)
	return nil
}
