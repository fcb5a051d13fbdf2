package aqm

import (
	"cmp"
	"slices"
	"time"
)

// An urgentScheduler serves the classes with a MaxDelay, the urgent ones, before all others.
//
// Strict priority among them would let one class make the next wait without end, and so
// would the order of deadlines, in which a late backlog always comes first. So they take turns,
// with equal bytes each ("Start-time Fair Queuing", Goyal, Vin and Cheng). Of n urgent classes,
// one that sends less than 1/n of the link then does not depend on what the others send.
// A class stands back for those with a shorter bound, for as long as its own packets can afford.
type urgentScheduler struct {
	classBands
	link    *shaper
	order   []int // the urgent classes, the shortest bound first
	classes []urgentClass

	latestTag int64 // of the packet that was sent last
}

type urgentClass struct {
	bound     time.Duration // 0 if the class is not urgent
	suspended bool          // it is served as the other classes are
	tag       int64         // the bytes that it has had; the class with the fewest goes next
}

func newUrgentScheduler(b *buffer, link *shaper, classes int) urgentScheduler {
	return urgentScheduler{classBands: newClassBands(b, classes), link: link, classes: make([]urgentClass, classes)}
}

func (u *urgentScheduler) configure(guarantees []Guarantee) {
	u.order = u.order[:0]
	for class, g := range guarantees {
		if u.classes[class].bound = g.MaxDelay; g.MaxDelay != 0 {
			u.order = append(u.order, class)
		}
	}
	slices.SortStableFunc(u.order, func(a, b int) int { return cmp.Compare(u.classes[a].bound, u.classes[b].bound) })
}

// next returns the packet whose turn it is. Call sent if it is not dropped.
func (u *urgentScheduler) next(now time.Duration) slot {
	next := u.buffer.first
	var shortest time.Duration
	var least int64
	for _, class := range u.order {
		c := &u.classes[class]
		if u.of[class].first == none || c.suspended {
			continue
		}
		c.tag = max(c.tag, u.latestTag) // a class saves nothing up
		if shortest == 0 || c.tag < least && (c.bound == shortest || u.isPressed(class, now)) {
			next, least, shortest = u.of[class].first, c.tag, cmp.Or(shortest, c.bound)
		}
	}
	return next
}

// isPressed reports whether a backlogged class could be late if it stood back for one more
// packet, and had only its equal share from then on.
func (u *urgentScheduler) isPressed(class int, now time.Duration) bool {
	needed := u.link.timeFor(len(u.order) * (u.of[class].bytes + fullSize))
	return u.waitOfHead(class, now)+needed >= u.classes[class].bound
}

// sent charges a packet to its class.
func (u *urgentScheduler) sent(p *Packet) {
	if c := &u.classes[p.Class]; c.bound != 0 && !c.suspended {
		u.latestTag = c.tag
		c.tag += int64(p.Size)
	}
}

// leastWait returns how long an arrival of an urgent class will wait, if nothing comes after it.
// Beside other urgent classes it may wait longer.
func (u *urgentScheduler) leastWait(p *Packet) time.Duration {
	own, ahead := u.of[p.Class].bytes, 0
	for _, class := range u.order {
		if c := &u.classes[class]; !c.suspended && c.bound <= u.classes[p.Class].bound {
			ahead += min(u.of[class].bytes, own)
		}
	}
	return max(u.link.free-p.Arrival, 0) + u.link.timeFor(ahead)
}
