//go:build linux

package forward

import (
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/microengine"
)

// A resolver asks the kernel to resolve neighbours, on behalf of a classify stage. The
// request can block, so it runs on an engine that handles no packets.
type resolver struct {
	control  ControlPlane
	requests *microengine.Ring[fib.NextHop]
}

func newResolver(control ControlPlane, engine *microengine.Engine) *resolver {
	return &resolver{control: control, requests: microengine.NewRing[fib.NextHop](maxPending, nil, engine)}
}

func (r *resolver) Step(time.Duration) bool {
	hop, ok := r.requests.Take()
	if ok {
		r.requests.Release()
		r.control.Resolve(hop)
	}
	return ok
}

func (r *resolver) Idle(*microengine.Wait) {}
