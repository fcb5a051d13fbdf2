//go:build linux

package dataplane

import (
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

const (
	maxAwaited = 32 // next hops being resolved at once
	maxHeld    = 64 // packets for each of them

	// resolveTimeout is how long Linux tries: three requests, a second apart.
	resolveTimeout = 3 * time.Second

	// The kernel ignores a request while it is still trying, even if it is
	// about to give up. So the request is repeated.
	resolveRepeat = resolveTimeout / 12
)

// neighbourWait holds packets while the kernel resolves their next hops.
type neighbourWait struct {
	awaited  [maxAwaited]awaited
	count    int
	requests *microengine.Ring[fib.NextHop]
}

type awaited struct {
	hop      fib.NextHop
	deadline time.Duration
	askAgain time.Duration
	packets  [maxHeld]*port.Packet
	count    int
}

// remove takes an entry out, and moves the last into its place.
func (w *neighbourWait) remove(i int) awaited {
	removed := w.awaited[i]
	w.count--
	w.awaited[i] = w.awaited[w.count]
	return removed
}

// address passes a packet on if its next hop's link address is known, and
// holds it if not.
func (c *classifier) address(p *port.Packet, hop fib.NextHop) {
	if c.faces[hop.Port].tun {
		c.pass(p, hdr.MAC{})
		return
	}
	neighbour := c.neighbour(hop)
	if neighbour == nil {
		c.hold(p, hop)
		return
	}
	if neighbour.Stale.Load() && c.neighbours.requests.Put(hop) {
		neighbour.Stale.Store(false)
	}
	c.pass(p, neighbour.MAC)
}

// neighbour returns nil for a next hop that has not been resolved.
func (c *classifier) neighbour(hop fib.NextHop) *fib.Neighbour {
	f := &c.faces[hop.Port]
	if f.hop != hop.Addr {
		f.hop, f.neighbour = hop.Addr, c.table.Links[hop.Port].Neighbours[hop.Addr]
	}
	return f.neighbour
}

func (c *classifier) hold(p *port.Packet, hop fib.NextHop) {
	entry := c.await(hop)
	if entry.count == maxHeld {
		c.drop(p, p.Meta.Out, stats.NoNeighbour)
		return
	}
	entry.packets[entry.count] = p
	entry.count++
}

// await returns the entry for a next hop, and asks for the hop if it is new.
// When all entries are taken the oldest gives way, so that a scan of dead
// addresses cannot shut out a live one.
func (c *classifier) await(hop fib.NextHop) *awaited {
	w := &c.neighbours
	var entry *awaited
	for i := range w.count {
		if w.awaited[i].hop == hop {
			return &w.awaited[i]
		}
		if entry == nil || w.awaited[i].deadline < entry.deadline {
			entry = &w.awaited[i]
		}
	}

	if w.count < maxAwaited {
		entry = &w.awaited[w.count]
		w.count++
	} else {
		for _, p := range entry.packets[:entry.count] {
			c.drop(p, p.Meta.Out, stats.NoNeighbour)
		}
	}
	entry.hop, entry.deadline, entry.count = hop, c.now+resolveTimeout, 0
	w.ask(entry, c.now)
	return entry
}

func (w *neighbourWait) ask(entry *awaited, now time.Duration) {
	w.requests.Put(entry.hop)
	entry.askAgain = min(now+resolveRepeat, entry.deadline)
}

// reviewAwaited sends the packets whose next hops have been resolved, and gives
// up on those that have waited too long. It reports whether there were any.
func (c *classifier) reviewAwaited(tableChanged bool) (worked bool) {
	w := &c.neighbours

	// Sending comes first, or an error made below could overtake its elders.
	for i := 0; tableChanged && i < w.count; {
		hop := w.awaited[i].hop
		if c.neighbour(hop) == nil {
			i++
			continue
		}
		entry := w.remove(i)
		for _, p := range entry.packets[:entry.count] {
			p.Meta.Arrival = c.now
			c.address(p, hop)
		}
		worked = true
	}

	for i := 0; i < w.count; {
		if waiting := &w.awaited[i]; c.now < waiting.deadline {
			if c.now >= waiting.askAgain {
				w.ask(waiting, c.now)
				worked = true
			}
			i++
			continue
		}
		entry := w.remove(i)
		for _, p := range entry.packets[:entry.count] {
			p.Meta.Arrival = c.now
			c.answer(p, hdr.HostUnreachable, 0)
			c.drop(p, p.Meta.Out, stats.NoNeighbour)
		}
		worked = true
	}
	return worked
}

// A resolver takes the classify stage's requests to the kernel. It has an engine
// to itself, because that can block.
type resolver struct {
	control  controlPlane
	requests *microengine.Ring[fib.NextHop]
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
