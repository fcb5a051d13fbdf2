//go:build linux

package forward

import (
	"cmp"
	"math"
	"net/netip"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/pipeline"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

const (
	maxPending    = 1024 // next hops being resolved at once, as many as Linux keeps by default
	maxHeldForOne = 256  // packets for each of them

	// resolveTimeout is how long Linux tries by default: three requests, a second apart.
	resolveTimeout = 3 * time.Second

	// resolveRepeat is the time between our requests for one next hop. They are repeated
	// because the kernel ignores a request while it is still trying, even if it is about to
	// give up.
	resolveRepeat = resolveTimeout / 12
)

// A neighbourQueue finds the link addresses of next hops, and holds packets while
// the kernel resolves them.
type neighbourQueue struct {
	*view
	requests *microengine.Ring[fib.NextHop]

	latest  []cachedNeighbour // by port, the last lookup; most packets go to one of a few routers
	pending []pendingHop
	held    heldPackets
	nextDue time.Duration // no request is to be repeated before then
}

func newNeighbourQueue(view *view, requests *microengine.Ring[fib.NextHop]) neighbourQueue {
	return neighbourQueue{
		view: view, requests: requests,
		latest: account.Padded[cachedNeighbour](len(view.ports)), pending: make([]pendingHop, 0, maxPending), held: newHeldPackets(pipeline.MaxWaiting),
	}
}

type cachedNeighbour struct {
	addr      netip.Addr
	neighbour *fib.Neighbour
}

// A pendingHop is a next hop that is being resolved, and the packets for it.
type pendingHop struct {
	hop      fib.NextHop
	deadline time.Duration
	retryAt  time.Duration
	packets  heldList
}

// send passes a packet on if its next hop's link address is known, and holds it if not.
func (n *neighbourQueue) send(p *port.Packet, hop fib.NextHop) {
	if n.ports[hop.Port].tun {
		n.Pass(p)
		return
	}
	neighbour := n.find(hop)
	if neighbour == nil {
		n.hold(p, hop, n.Now+n.timeout(hop))
		return
	}
	if neighbour.Stale.Load() && n.requests.Put(hop) {
		neighbour.Stale.Store(false)
	}
	p.Meta.To = neighbour.MAC
	n.Pass(p)
}

// isResolved reports whether a packet for a next hop can be sent at once.
func (n *neighbourQueue) isResolved(hop fib.NextHop) bool {
	return n.ports[hop.Port].tun || n.find(hop) != nil
}

// find returns a next hop's neighbour entry, or nil if it has not been resolved.
func (n *neighbourQueue) find(hop fib.NextHop) *fib.Neighbour {
	latest := &n.latest[hop.Port]
	if latest.addr != hop.Addr {
		latest.addr, latest.neighbour = hop.Addr, n.Table.Links[hop.Port].Neighbours[hop.Addr]
	}
	return latest.neighbour
}

// timeout returns how long the kernel will ask for a next hop.
func (n *neighbourQueue) timeout(hop fib.NextHop) time.Duration {
	link := &n.Table.Links[hop.Port]
	if hop.Addr.Is4() {
		return cmp.Or(link.ResolveTimeout4, resolveTimeout)
	}
	return cmp.Or(link.ResolveTimeout6, resolveTimeout)
}

// hold keeps a packet until its next hop is resolved, and requests that if nobody has yet.
// When there is no room, it evicts the oldest next hop, so that a scan of dead addresses
// cannot block a live one.
func (n *neighbourQueue) hold(p *port.Packet, hop fib.NextHop, deadline time.Duration) {
	i := n.index(hop)
	if i >= 0 && n.pending[i].packets.length == maxHeldForOne {
		n.Drop(p, p.Meta.Out, stats.NoNeighbour)
		return
	}
	if n.held.count == pipeline.MaxWaiting || i < 0 && len(n.pending) == maxPending { // each entry has a packet, so this makes room
		n.evictOldest()
		i = n.index(hop)
	}
	if i < 0 {
		i, n.pending = len(n.pending), append(n.pending, pendingHop{hop: hop, deadline: deadline})
		n.request(&n.pending[i])
	}
	n.held.push(&n.pending[i].packets, p)
}

func (n *neighbourQueue) index(hop fib.NextHop) int {
	for i := range n.pending {
		if n.pending[i].hop == hop {
			return i
		}
	}
	return -1
}

func (n *neighbourQueue) evictOldest() {
	oldest := 0
	for i := range n.pending {
		if n.pending[i].deadline < n.pending[oldest].deadline {
			oldest = i
		}
	}
	for packets := n.remove(oldest); packets.length > 0; {
		p := n.held.pop(&packets)
		n.Drop(p, p.Meta.Out, stats.NoNeighbour)
	}
}

func (n *neighbourQueue) request(entry *pendingHop) {
	n.requests.Put(entry.hop)
	entry.retryAt = min(n.Now+resolveRepeat, entry.deadline)
	n.nextDue = min(n.nextDue, entry.retryAt)
}

// remove takes an entry out, moves the last into its place, and returns its packets.
func (n *neighbourQueue) remove(i int) heldList {
	packets, last := n.pending[i].packets, len(n.pending)-1
	n.pending[i] = n.pending[last]
	n.pending = n.pending[:last]
	return packets
}

// release gives up all the packets that wait.
func (n *neighbourQueue) release() (all []pipeline.Waiting) {
	for len(n.pending) > 0 {
		entry := n.pending[0]
		for packets := n.remove(0); packets.length > 0; {
			all = append(all, pipeline.Waiting{Packet: n.held.pop(&packets), NextHop: entry.hop.Addr, Deadline: entry.deadline})
		}
	}
	return all
}

// sendResolved must be called when the table has changed. It sends the packets
// whose next hops are now known, and reports whether there were any.
func (n *neighbourQueue) sendResolved() (worked bool) {
	clear(n.latest)
	for i := 0; i < len(n.pending); {
		hop := n.pending[i].hop
		if n.find(hop) == nil {
			i++
			continue
		}
		for packets := n.remove(i); packets.length > 0; {
			p := n.held.pop(&packets)
			p.Meta.Arrival = n.Now
			n.send(p, hop)
		}
		worked = true
	}
	return worked
}

// retryOrExpire repeats the requests that are due, and gives up on the packets that
// have waited too long. It tells unreachable of each, and reports whether it did either.
func (n *neighbourQueue) retryOrExpire(unreachable func(*port.Packet)) (worked bool) {
	if n.Now < n.nextDue {
		return false
	}
	n.nextDue = math.MaxInt64
	for i := 0; i < len(n.pending); {
		switch waiting := &n.pending[i]; {
		case n.Now >= waiting.deadline:
			for packets := n.remove(i); packets.length > 0; {
				p := n.held.pop(&packets)
				p.Meta.Arrival = n.Now
				unreachable(p)
				n.Drop(p, p.Meta.Out, stats.NoNeighbour)
			}
			// Sending an ICMP error can add or move entries, if its own next hop is
			// unresolved. So the next step goes through them all again.
			n.nextDue, worked = n.Now, true
			continue
		case n.Now >= waiting.retryAt:
			n.request(waiting)
			worked = true
		default:
			n.nextDue = min(n.nextDue, waiting.retryAt)
		}
		i++
	}
	return worked
}
