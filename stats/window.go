package stats

import "github.com/prorata-router/prorata/aqm"

// Recent returns what each port has counted in the window of the loss ratios: the packets
// that it received, its drops, and its classes' traffic. Paused is set if the port was
// paused at any of the window's samples, and Rate only if it was the same at all of them.
// The counters are those that Read just returned.
func (c *Collector) Recent(now Snapshot) []Port {
	then := c.oldest()
	recent := make([]Port, len(now.Ports))
	for i := range now.Ports {
		after, before := &now.Ports[i], then.port(now.Ports[i].Name)
		if before == nil {
			before = new(Port)
		}
		recent[i] = Port{
			Name: after.Name, Received: after.Received - before.Received, QdiscDrops: after.QdiscDrops - before.QdiscDrops,
			Unclassified: after.Unclassified.since(&before.Unclassified), Classes: make([]Traffic, len(now.Classes)),
		}
		recent[i].Rate, recent[i].Paused = c.steadyRate(after)
		for j, class := range now.Classes {
			recent[i].Classes[j] = after.Classes[j].since(then.traffic(after.Name, class.Name))
		}
	}
	return recent
}

// steadyRate returns a port's rate, or 0 if that has changed in the window, and whether
// the port was paused in it.
func (c *Collector) steadyRate(now *Port) (rate aqm.Rate, paused bool) {
	c.mu.Lock()
	defer c.mu.Unlock()

	rate, paused = now.Rate, now.Paused
	for i := range c.history {
		if then := c.history[i].port(now.Name); then != nil && then.Rate != now.Rate {
			rate, paused = 0, paused || then.Paused
		}
	}
	return rate, paused
}

// oldest returns the counters at the start of the window.
func (c *Collector) oldest() sample {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.history[0]
}

func (t *Traffic) since(earlier *Traffic) Traffic {
	return Traffic{
		Arrivals:        t.Arrivals - earlier.Arrivals,
		VirtualArrivals: t.VirtualArrivals - earlier.VirtualArrivals,
		SentPackets:     t.SentPackets - earlier.SentPackets,
		SentBytes:       t.SentBytes - earlier.SentBytes,
		Marks:           t.Marks - earlier.Marks,
		Drops:           t.Drops.since(&earlier.Drops),
		Sojourn:         t.Sojourn.since(&earlier.Sojourn),
		Guarantees: aqm.GuaranteeStats{
			Enforced:  countsSince(t.Guarantees.Enforced, earlier.Guarantees.Enforced),
			Missed:    countsSince(t.Guarantees.Missed, earlier.Guarantees.Missed),
			Suspended: t.Guarantees.Suspended - earlier.Guarantees.Suspended,
		},
	}
}

func countsSince(now, earlier aqm.GuaranteeCounts) aqm.GuaranteeCounts {
	return aqm.GuaranteeCounts{MaxLoss: now.MaxLoss - earlier.MaxLoss, MaxDelay: now.MaxDelay - earlier.MaxDelay, MinShare: now.MinShare - earlier.MinShare}
}

func (d *Drops) since(earlier *Drops) (recent Drops) {
	for reason, n := range d.counts {
		recent.counts[reason] = n - earlier.counts[reason]
	}
	return recent
}
