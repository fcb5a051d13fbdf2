//go:build linux

package pipeline

import (
	"net/netip"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/microengine"
)

// MaxWaiting is the most packets that a [Forwarder] may hold.
const MaxWaiting = 4096

// Forwarding is what the stages need of a way of forwarding.
type Forwarding interface {
	// Table returns what the kernel now knows of the ports, and perhaps of routes and
	// neighbours. Any stage may call it.
	Table() *fib.Table

	// NewForwarder returns the forwarder of one classify stage. It may also return a stage
	// for work that blocks, which is run on the given engine, away from the packets.
	NewForwarder(out *Output, background *microengine.Engine) (Forwarder, microengine.Stage)
}

// A Forwarder is the part of a classify stage that decides where packets go. It passes each
// packet to its [Output], drops it, or holds it until its next hop is known.
type Forwarder interface {
	// Forward takes packets from the start of batch until the output is blocked, and returns
	// how many. It is called at every step, and also reports whether it did any other work.
	Forward(batch []*port.Packet) (taken int, worked bool)

	// Idle is that of a microengine's stage.
	Idle(*microengine.Wait)

	// Held returns how many packets it holds.
	Held() int

	// Release gives up those packets at a reload, and Hold takes one that an earlier
	// forwarder has given up.
	Release() []Waiting
	Hold(Waiting)
}

// Waiting is a routed packet that waits for the link address of its next hop.
type Waiting struct {
	Packet   *port.Packet
	NextHop  netip.Addr
	Deadline time.Duration // with a new one, frequent reloads would keep it waiting for ever
}
