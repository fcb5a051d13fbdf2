//go:build linux

package dataplane

import (
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/microengine"
)

// A resolver asks the kernel to resolve neighbours, on behalf of the classify stages. The
// request can block, so the resolver has an engine to itself.
type resolver struct {
	control  controlPlane
	requests []*microengine.Ring[fib.NextHop] // by worker
}

func (r *resolver) Step(time.Duration) (worked bool) {
	for _, requests := range r.requests {
		if hop, ok := requests.Take(); ok {
			requests.Release()
			r.control.Resolve(hop)
			worked = true
		}
	}
	return worked
}

func (r *resolver) Idle(*microengine.Wait) {}
