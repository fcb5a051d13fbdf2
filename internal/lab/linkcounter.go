//go:build linux

package lab

import (
	"maps"
	"math"
	"slices"
	"sort"
	"time"

	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/stats"
)

// A linkCounter turns what a router has counted at one port into the outcome of a link.
type linkCounter struct {
	history
	port     string
	start    time.Time // of the run
	scenario *scenario.Scenario
}

func (c linkCounter) fill(link *result.LinkOutcome) {
	// The first and the last reading are not quite the counted time apart, so the bytes
	// are scaled to give the true rate.
	counted := c.scenario.Duration - c.scenario.WarmUp
	stretch := float64(c.span()) / float64(counted)

	for i, class := range c.scenario.Classes {
		grown := func(name, reason string) float64 {
			return c.growth(series{name: name, port: c.port, class: class.Name, reason: reason})
		}
		t := &link.Classes[i]
		t.Arrivals, t.VirtualArrivals = uint64(grown("queue_arrivals_total", "")), grown("queue_virtual_arrivals_total", "")
		t.SentBytes = uint64(grown("sent_bytes_total", "") / stretch)
		t.Marks = uint64(grown("ecn_marked_packets_total", ""))
		enforced := func(guarantee string) uint64 { return uint64(grown("guarantee_enforced_packets_total", guarantee)) }
		missed := func(guarantee string) uint64 { return uint64(grown("guarantee_missed_packets_total", guarantee)) }
		g := &t.Guarantees
		g.Enforced.MaxLoss, g.Enforced.MaxDelay, g.Enforced.MinShare = enforced("max_loss"), enforced("max_delay"), enforced("min_share")
		g.Missed.MaxLoss, g.Missed.MaxDelay, g.Missed.MinShare = missed("max_loss"), missed("max_delay"), missed("min_share")
		g.Suspended = uint64(grown("guarantee_suspended_packets_total", ""))
		for _, reason := range []stats.Reason{stats.Early, stats.Overflow} {
			t.Drops.Add(reason, uint64(grown("dropped_packets_total", reason.String())))
		}
	}

	var before result.LinkTally
	for i := range link.Windows {
		end := c.start.Add(c.scenario.WarmUp + time.Duration(i+1)*c.scenario.Window)
		if i == len(link.Windows)-1 {
			end = c.history[len(c.history)-1].at
		}
		upToEnd := c.tallyUntil(end)
		upToEnd.SentBytes = uint64(float64(upToEnd.SentBytes) / stretch)

		link.Windows[i] = result.LinkTally{
			Sent: upToEnd.Sent - before.Sent, SentBytes: upToEnd.SentBytes - before.SentBytes,
			Dropped: upToEnd.Dropped - before.Dropped, Lost: upToEnd.Lost - before.Lost, Wait: upToEnd.Wait - before.Wait,
		}
		before = upToEnd
	}
	link.LinkTally = before

	// By Little's law, the time waited in each second is the queue's mean length.
	link.QueueSum = link.Wait / float64(c.span()) * float64(link.Arrivals())
	c.fillWaits(link)
}

// tallyUntil returns what the port did from the first reading to a time. Between two
// readings it takes the counters to grow evenly.
func (c linkCounter) tallyUntil(at time.Time) result.LinkTally {
	h := c.history
	next := 1 + sort.Search(len(h)-2, func(i int) bool { return !h[i+1].at.Before(at) })
	share := min(float64(max(at.Sub(h[next-1].at), 0))/float64(max(h[next].at.Sub(h[next-1].at), 1)), 1)

	sum := func(name string, reason string) (total float64) {
		for _, class := range c.scenario.Classes {
			key := series{name: name, port: c.port, class: class.Name, reason: reason}
			total += h[:next].growth(key) + share*h[next-1:next+1].growth(key)
		}
		return total
	}
	dropped := func(reason stats.Reason) float64 { return sum("dropped_packets_total", reason.String()) }

	// A packet that the link loses has used it all the same. The router does not count the
	// bytes of those, so they are taken to be as long as the others.
	meanFrame := float64(largestFrame(c.scenario))
	if packets := c.total("sent_packets_total"); packets > 0 {
		meanFrame = c.total("sent_bytes_total") / packets
	}
	lost := dropped(stats.LinkLoss)
	return result.LinkTally{
		Sent: uint64(sum(sojourn+"_count", "")), SentBytes: uint64(sum("sent_bytes_total", "") + lost*meanFrame),
		Dropped: uint64(dropped(stats.Early) + dropped(stats.Overflow)), Lost: uint64(lost),
		Wait: sum(sojourn+"_sum", "") * float64(time.Second),
	}
}

// total returns how much a counter grew in all classes together.
func (c linkCounter) total(name string) (total float64) {
	for _, class := range c.scenario.Classes {
		total += c.growth(series{name: name, port: c.port, class: class.Name})
	}
	return total
}

// fillWaits spreads the packets in each bucket of the router's histogram evenly over it.
func (c linkCounter) fillWaits(link *result.LinkOutcome) {
	const steps = 16

	upTo := map[float64]uint64{}
	for key := range c.history[len(c.history)-1].values {
		if key.name == sojourn+"_bucket" && key.port == c.port {
			upTo[key.upTo] += uint64(c.growth(key))
		}
	}

	var low float64
	var below uint64
	for _, high := range slices.Sorted(maps.Keys(upTo)) {
		packets := upTo[high] - below
		if math.IsInf(high, 1) {
			high = max(low, 2*link.MeanWait()-low) // the last bucket has no bound
		}
		for i := range uint64(steps) {
			if n := packets*(i+1)/steps - packets*i/steps; n > 0 {
				link.Waits.Add(time.Duration((low+(high-low)*(float64(i)+0.5)/steps)*float64(time.Second)), n)
			}
		}
		low, below = high, below+packets
	}
}
