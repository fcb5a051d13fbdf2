package aqm

import "time"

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
// A class with MaxDelay is served first. A packet of it that would be late is dropped, unless
// another guarantee protects it.
type guaranteedPath struct {
	exposureDropper
	scheduler  urgentScheduler
	classes    []guaranteedClass
	allowances allowances
	survival   []float64 // by class, for a push-out
}

type guaranteedClass struct {
	Guarantee

	floor     bucket           // of MinShare, spent by the packets that are queued
	flooding  bool             // as of its last arrival
	spreaders sparse[spreader] // empty without MaxLoss

	stats *GuaranteeStats
}

// dropsLate reports whether a packet that misses the class's MaxDelay is dropped.
func (c *guaranteedClass) dropsLate() bool {
	return c.MaxDelay != 0 && !c.flooding && c.MaxLoss == 0 && !c.belowFloor()
}

func (c *guaranteedClass) belowFloor() bool { return c.MinShare != 0 && c.floor.hasTokens() }

// leastSurvival is the s that MaxLoss asks for.
func (c *guaranteedClass) leastSurvival() float64 {
	if c.MaxLoss == 0 {
		return 0
	}
	return 1 - lossMargin*c.MaxLoss
}

func newGuaranteedPath(dropper exposureDropper) *guaranteedPath {
	classes := len(dropper.Loss)
	return &guaranteedPath{
		exposureDropper: dropper,
		scheduler:       newUrgentScheduler(dropper.buffer, dropper.link, classes),
		classes:         make([]guaranteedClass, classes),
		allowances:      allowances{own: make([]bucket, classes)},
		survival:        make([]float64, classes),
	}
}

func (g *guaranteedPath) configure(now time.Duration) {
	g.exposureDropper.configure(now)
	g.scheduler.configure(g.Guarantees)
	g.allowances.configure(g.Rate, g.Guarantees, now)
	for i, promised := range g.Guarantees {
		c := &g.classes[i]
		c.Guarantee, c.stats = promised, &g.stats[i]
		c.floor.configure(g.Rate, promised.MinShare, now)
		g.setFlooding(i, c.flooding && promised.isBounded())
		if promised.MaxLoss != 0 && c.spreaders.pages == nil {
			c.spreaders = newSparse[spreader](boundedFlowGroups)
		}
	}
}

func (g *guaranteedPath) reserve() {
	for i := range g.classes {
		g.classes[i].spreaders.reserve()
	}
}

func (g *guaranteedPath) setFlooding(class int, flooding bool) {
	g.classes[class].flooding, g.scheduler.classes[class].suspended = flooding, flooding
}

func (g *guaranteedPath) enqueue(p *Packet, share float64) {
	c := &g.classes[p.Class]
	c.floor.fill(p.Arrival)
	if c.isBounded() {
		if g.setFlooding(p.Class, g.allowances.claim(p.Class, float64(p.Size)*(1-c.MaxLoss), p.Arrival)); c.flooding {
			c.stats.Suspended++
		}
	}
	if !g.survivesEarlyDrop(p, c, share) {
		return
	}
	if c.dropsLate() && g.scheduler.leastWait(p) > c.MaxDelay {
		g.dropLate(p)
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

	if chance == 0 || g.survives(p, g.spreaderOf(p), chance) {
		return true
	}
	if pastBound && c.flooding {
		c.stats.Missed.MaxLoss++
	}
	return false
}

func (g *guaranteedPath) spreaderOf(p *Packet) *spreader {
	if c := &g.classes[p.Class]; c.MaxLoss != 0 {
		return c.spreaders.at(uint(p.Flow % boundedFlowGroups))
	}
	return &g.groupOf(p).spreader
}

func (g *guaranteedPath) admit(p *Packet) { g.scheduler.push(p) }

// dropLate leaves the packet's count to its flow, since no survivor's count has allowed for this drop.
func (g *guaranteedPath) dropLate(p *Packet) {
	g.passOn(p, p.Count)
	g.drop(*p, Early)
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
		victim, _ = g.chooseVictim(g.buffer.last, g.buffer.links, g.survival)
	}

	p := g.scheduler.take(victim)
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

	victim, spared := g.chooseVictim(g.buffer.last, g.buffer.links, g.survival)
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
	for g.buffer.length > 0 {
		next := g.scheduler.next(now)
		early := next != g.buffer.first
		p := g.scheduler.take(next)
		c := &g.classes[p.Class]
		late := c.MaxDelay != 0 && now-p.Arrival > c.MaxDelay

		// The only urgent class knew its wait on arrival. One of several may have been overtaken since.
		if late && len(g.scheduler.order) > 1 && c.dropsLate() {
			c.floor.spend(-float64(p.Size))
			g.dropLate(p)
			continue
		}
		if early {
			c.stats.Enforced.MaxDelay++
		}
		if late {
			c.stats.Missed.MaxDelay++
		}
		g.scheduler.sent(p)
		return g.withExcess(p)
	}
	return nil
}
