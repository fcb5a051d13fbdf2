package aqm

import (
	"cmp"
	"slices"
	"time"
)

const (
	// lossMargin is the part of MaxLoss that a path may use. A class that was held at the
	// very bound would be measured above it half of the time.
	lossMargin = 0.98

	// boundedFlowGroups takes the place of flowGroups in a class with MaxLoss. Flows that
	// share a spreader have more noise in their loss than that margin.
	boundedFlowGroups = 4096
)

// guaranteedPath is "epld-path" for classes with guarantees.
//
// A packet with the count w has survived with probability 1/w. A drop with probability
// p leaves (1−p)/w, so p ≤ 1 − w·s keeps its chance of survival over the whole path at s
// or more. MaxLoss sets s to 1 − MaxLoss, and a class below its MinShare has s = 1. All
// other packets still meet one k, so their classes keep their ratios.
//
// A class with MaxDelay is served first, the one with the shortest bound before the others.
type guaranteedPath struct {
	epldPath
	classes    []guaranteedClass
	urgent     []int // the classes with MaxDelay, in the order of service
	allowances allowances
	survival   []float64 // by class, for a push-out
}

type guaranteedClass struct {
	Guarantee
	floor    bucket // of MinShare, spent by the packets that are queued
	flooding bool   // as of its last arrival
	stats    GuaranteeStats

	spreaders *[boundedFlowGroups]spreader // nil without MaxLoss

	queued band
}

func (c *guaranteedClass) belowFloor() bool { return c.MinShare != 0 && c.floor.hasTokens() }

// leastSurvival is the s that MaxLoss asks for.
func (c *guaranteedClass) leastSurvival() float64 {
	if c.MaxLoss == 0 {
		return 0
	}
	return 1 - lossMargin*c.MaxLoss
}

// withGuarantees returns "epld-path" in the form that its config needs, with its state and
// its packets. It returns any other discipline as it is.
func withGuarantees(d discipline) discipline {
	if g, ok := d.(*guaranteedPath); ok && !g.hasGuarantees() {
		return &g.epldPath
	}
	e, ok := d.(*epldPath)
	if !ok || !e.hasGuarantees() {
		return d
	}
	classes := len(e.Loss)
	g := &guaranteedPath{epldPath: *e, classes: make([]guaranteedClass, classes), survival: make([]float64, classes)}
	g.allowances.own = make([]bucket, classes)
	for s := g.buffer.first; s != none; s = g.buffer.links[s].after {
		g.buffer.join(&g.classes[g.buffer.packets[s].Class].queued, s)
	}
	return g
}

func (g *guaranteedPath) configure(now time.Duration) {
	g.allowances.configure(g.Rate, g.Guarantees, now)
	g.urgent = g.urgent[:0]
	for i, promised := range g.Guarantees {
		c := &g.classes[i]
		c.Guarantee, c.flooding = promised, c.flooding && promised.isBounded()
		c.floor.configure(g.Rate, promised.MinShare, now)
		if promised.MaxLoss == 0 {
			c.spreaders = nil
		} else if c.spreaders == nil {
			c.spreaders = new([boundedFlowGroups]spreader)
		}
		if promised.MaxDelay != 0 {
			g.urgent = append(g.urgent, i)
		}
	}
	slices.SortStableFunc(g.urgent, func(a, b int) int { return cmp.Compare(g.classes[a].MaxDelay, g.classes[b].MaxDelay) })
}

func (g *guaranteedPath) enqueue(p *Packet, share float64) {
	c := &g.classes[p.Class]
	c.floor.fill(p.Arrival)
	if c.isBounded() {
		if c.flooding = g.allowances.claim(p.Class, float64(p.Size)*(1-c.MaxLoss), p.Arrival); c.flooding {
			c.stats.Suspended++
		}
	}
	if !g.survivesEarlyDrop(p, c, share) {
		return
	}
	if c.MaxDelay != 0 && !c.flooding && c.MaxLoss == 0 && !c.belowFloor() && g.waitOf(p) > c.MaxDelay {
		g.passOn(p, p.Count)
		g.drop(*p, Early)
		return
	}

	c.floor.spend(float64(p.Size))
	before := g.buffer.bytes
	g.admit(p)
	for over := g.buffer.overflows(); over; over = g.buffer.stillOverflows(before) {
		g.pushOut()
	}
}

func (g *guaranteedPath) survivesEarlyDrop(p *Packet, c *guaranteedClass, share float64) bool {
	fresh := g.startsArrival(p)
	if fresh {
		g.setK(p, share)
	}
	exposure := g.Loss[p.Class] * p.Count
	chance := min(g.k*exposure, maxChance)
	bound := max(1-p.Count*c.leastSurvival(), 0)
	pastBound := chance > bound && !g.marker.covers(p)

	// The mean counts a packet for only as much as it can be made to lose, so that the
	// other packets make up the trigger's share.
	switch {
	case chance > 0 && c.belowFloor():
		c.stats.Enforced.MinShare++
		chance, exposure = 0, 0
	case pastBound && !c.flooding:
		c.stats.Enforced.MaxLoss++
		chance, exposure = bound, bound/g.k
	}
	if fresh {
		g.addToMean(exposure)
		g.mean = max(g.mean, minProportion/MaxCount)
	}

	s := &g.groupOf(p).spreader
	if c.spreaders != nil {
		s = &c.spreaders[p.Flow%boundedFlowGroups]
	}
	if chance == 0 || g.survives(p, s, chance) {
		return true
	}
	if pastBound && c.flooding {
		c.stats.Missed.MaxLoss++
	}
	return false
}

// waitOf returns how long an arrival of a class with MaxDelay would wait.
func (g *guaranteedPath) waitOf(p *Packet) time.Duration {
	ahead := 0
	for _, class := range g.urgent {
		if c := &g.classes[class]; !c.flooding {
			ahead += c.queued.bytes
		}
		if class == p.Class {
			break
		}
	}
	return max(g.link.free-p.Arrival, 0) + time.Duration(float64(ahead)*g.link.nanosPerByte)
}

func (g *guaranteedPath) admit(p *Packet) { g.buffer.pushTo(&g.classes[p.Class].queued, p) }

func (g *guaranteedPath) take(s slot) *Packet {
	return g.buffer.takeFrom(&g.classes[g.buffer.packets[s].Class].queued, s)
}

// pushOut drops a packet from a full buffer. If the guarantees protect all that it
// could choose from, MinShare gives way, and then MaxLoss.
func (g *guaranteedPath) pushOut() {
	victim := g.victimUnder(true)
	if victim == none {
		victim = g.victimUnder(false)
	}
	keptLoss := victim != none
	if !keptLoss {
		clear(g.survival)
		victim, _ = g.chooseVictim(g.survival)
	}

	p := g.take(victim)
	c := &g.classes[p.Class]
	if c.belowFloor() {
		c.stats.Missed.MinShare++
	}
	if c.MaxLoss != 0 && (c.flooding || !keptLoss) {
		c.stats.Missed.MaxLoss++
	}
	c.floor.spend(-float64(p.Size))
	g.drop(*p, Overflow)
}

// victimUnder chooses a victim within the classes' MaxLoss, and perhaps their MinShare too.
func (g *guaranteedPath) victimUnder(minShare bool) slot {
	for i := range g.classes {
		switch c := &g.classes[i]; {
		case minShare && c.belowFloor():
			g.survival[i] = 1
		case c.flooding:
			g.survival[i] = 0
		default:
			g.survival[i] = c.leastSurvival()
		}
	}

	victim, spared := g.chooseVictim(g.survival)
	if victim != none && spared != none {
		if c := &g.classes[g.buffer.packets[spared].Class]; minShare && c.belowFloor() {
			c.stats.Enforced.MinShare++
		} else {
			c.stats.Enforced.MaxLoss++
		}
	}
	return victim
}

func (g *guaranteedPath) dequeue(now time.Duration) *Packet {
	next := g.buffer.first
	for _, class := range g.urgent {
		if c := &g.classes[class]; c.queued.first != none && !c.flooding {
			if c.queued.first != next {
				c.stats.Enforced.MaxDelay++
			}
			next = c.queued.first
			break
		}
	}

	p := g.take(next)
	if c := &g.classes[p.Class]; c.MaxDelay != 0 && now-p.Arrival > c.MaxDelay {
		c.stats.Missed.MaxDelay++
	}
	return g.withExcess(p)
}
