//go:build linux

package dataplane

import (
	"net/netip"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

const (
	maxPending = 32 // next hops being resolved at once
	maxHeld    = 64 // packets for each of them

	// resolveTimeout is how long Linux tries: three requests, a second apart.
	resolveTimeout = 3 * time.Second

	// The kernel ignores a request while it is still trying, even if it is
	// about to give up. So the request is repeated.
	resolveRepeat = resolveTimeout / 12
)

// A neighbourQueue finds the link addresses of next hops, and holds packets while
// the kernel resolves them.
type neighbourQueue struct {
	*counters
	*view
	output   *output
	requests *microengine.Ring[fib.NextHop]

	latest  []cachedNeighbour // by port; most packets go to one of a few routers
	pending [maxPending]pendingHop
	count   int
}

type cachedNeighbour struct {
	addr      netip.Addr
	neighbour *fib.Neighbour
}

// A pendingHop is a next hop that is being resolved, and the packets for it.
type pendingHop struct {
	hop      fib.NextHop
	deadline time.Duration
	askAgain time.Duration
	packets  [maxHeld]*port.Packet
	count    int
}

// send passes a packet on if its next hop's link address is known, and holds it if not.
func (n *neighbourQueue) send(p *port.Packet, hop fib.NextHop) {
	if n.view.ports[hop.Port].tun {
		n.output.pass(p)
		return
	}
	neighbour := n.find(hop)
	if neighbour == nil {
		n.hold(p, hop)
		return
	}
	if neighbour.Stale.Load() && n.requests.Put(hop) {
		neighbour.Stale.Store(false)
	}
	p.Meta.To = neighbour.MAC
	n.output.pass(p)
}

// find returns nil for a next hop that has not been resolved.
func (n *neighbourQueue) find(hop fib.NextHop) *fib.Neighbour {
	latest := &n.latest[hop.Port]
	if latest.addr != hop.Addr {
		latest.addr, latest.neighbour = hop.Addr, n.table.Links[hop.Port].Neighbours[hop.Addr]
	}
	return latest.neighbour
}

func (n *neighbourQueue) hold(p *port.Packet, hop fib.NextHop) {
	entry := n.entryFor(hop)
	if entry.count == maxHeld {
		n.drop(p, p.Meta.Out, stats.NoNeighbour)
		return
	}
	entry.packets[entry.count] = p
	entry.count++
}

// entryFor returns the entry for a next hop, and asks for the hop if it is new.
// When all entries are taken the oldest gives way, so that a scan of dead
// addresses cannot shut out a live one.
func (n *neighbourQueue) entryFor(hop fib.NextHop) *pendingHop {
	var entry *pendingHop
	for i := range n.count {
		if n.pending[i].hop == hop {
			return &n.pending[i]
		}
		if entry == nil || n.pending[i].deadline < entry.deadline {
			entry = &n.pending[i]
		}
	}

	if n.count < maxPending {
		entry = &n.pending[n.count]
		n.count++
	} else {
		for _, p := range entry.packets[:entry.count] {
			n.drop(p, p.Meta.Out, stats.NoNeighbour)
		}
	}
	entry.hop, entry.deadline, entry.count = hop, n.now+resolveTimeout, 0
	n.ask(entry)
	return entry
}

func (n *neighbourQueue) ask(entry *pendingHop) {
	n.requests.Put(entry.hop)
	entry.askAgain = min(n.now+resolveRepeat, entry.deadline)
}

// remove takes an entry out, and moves the last into its place.
func (n *neighbourQueue) remove(i int) pendingHop {
	removed := n.pending[i]
	n.count--
	n.pending[i] = n.pending[n.count]
	return removed
}

// sendResolved must be called when the table has changed. It sends the packets
// whose next hops are now known, and reports whether there were any.
func (n *neighbourQueue) sendResolved() (worked bool) {
	clear(n.latest)
	for i := 0; i < n.count; {
		if n.find(n.pending[i].hop) == nil {
			i++
			continue
		}
		entry := n.remove(i)
		for _, p := range entry.packets[:entry.count] {
			p.Meta.Arrival = n.now
			n.send(p, entry.hop)
		}
		worked = true
	}
	return worked
}

// retryOrExpire repeats the requests that are due, and gives up on the packets that
// have waited too long. It reports whether it did either.
func (n *neighbourQueue) retryOrExpire(icmp *icmpSender) (worked bool) {
	for i := 0; i < n.count; {
		if waiting := &n.pending[i]; n.now < waiting.deadline {
			if n.now >= waiting.askAgain {
				n.ask(waiting)
				worked = true
			}
			i++
			continue
		}
		entry := n.remove(i)
		for _, p := range entry.packets[:entry.count] {
			p.Meta.Arrival = n.now
			icmp.send(p, hdr.HostUnreachable, 0)
			n.drop(p, p.Meta.Out, stats.NoNeighbour)
		}
		worked = true
	}
	return worked
}
