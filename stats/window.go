package stats

import "github.com/prorata-router/prorata/aqm"

// Recent returns what each port has counted in the window of the loss ratios: the packets
// that it received, its drops, and its classes' traffic. The counters are those that Read
// just returned.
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
		for j, class := range now.Classes {
			recent[i].Classes[j] = after.Classes[j].since(then.traffic(after.Name, class.Name))
		}
	}
	return recent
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
