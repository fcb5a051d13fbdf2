//go:build linux

package lab

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/monitor/control"
	"github.com/prorata-router/prorata/internal/scenario"
)

// reloadInterval is how often a router is asked whether it has reloaded.
const reloadInterval = 20 * time.Millisecond

// A lateEvent is an event, and how long after its time it had taken effect.
type lateEvent struct {
	scenario.Event
	by time.Duration
}

// playEvents changes the links at the events' times, until the scenario or the context ends.
// It returns the event that was the furthest behind its time.
func (n *Network) playEvents(ctx context.Context, start time.Time) (latest lateEvent, err error) {
	for events := n.eventsAfterStart(); len(events) > 0 && events[0].At < n.Scenario.Duration; {
		first := events[0]
		if !sleep(ctx, time.Until(start.Add(first.At))) {
			break
		}
		// Events that are due together take at most one reload, so that a long series cannot fall ever further behind.
		due, now := 1, min(time.Since(start), n.Scenario.Duration-1)
		for due < len(events) && events[due].At <= now {
			due++
		}
		if err := n.apply(ctx, events[:due], now); err != nil {
			return latest, err
		}
		if by := time.Since(start) - first.At; by > latest.by {
			latest = lateEvent{first, by}
		}
		events = events[due:]
	}
	return latest, nil
}

func (n *Network) eventsAfterStart() []scenario.Event {
	return slices.DeleteFunc(slices.Clone(n.Scenario.Events), func(e scenario.Event) bool { return e.At == 0 })
}

// setFirstRates sets the rates of the events at time 0.
func (n *Network) setFirstRates() error {
	for _, e := range n.Scenario.Events {
		if e.At == 0 {
			if err := n.applyRate(e, 0); err != nil {
				return err
			}
		}
	}
	return nil
}

// resetLinks makes each link that has events what it is at the start of the scenario.
func (n *Network) resetLinks(ctx context.Context) error { return n.apply(ctx, n.Scenario.Events, 0) }

// apply gives the links of some events the state that they have at a time of the scenario.
// The routes follow by themselves. A rate is set at once, and for any other change the router is reloaded once.
func (n *Network) apply(ctx context.Context, events []scenario.Event, at time.Duration) error {
	changed := map[*Node]bool{}
	for _, e := range events {
		queue := n.queues[e.Hop]
		if e.Down != nil {
			if err := queue.SetUp(!isDownAt(n.Scenario, e.Hop, at)); err != nil {
				return fmt.Errorf("event %v: %w", e, err)
			}
		}

		node := n.byName[queue.Node.Name]
		if node.Router == nil {
			continue // a host, which has no shaper since no flow leaves it this way
		}
		port := &node.ports[slices.Index(node.Interfaces, queue)]
		link := n.Scenario.LinkAt(e.Hop, at)
		if link.Delay != port.Delay || link.Jitter != port.Jitter || link.Loss != port.Loss {
			port.Delay, port.Jitter, port.Loss = link.Delay, link.Jitter, link.Loss
			changed[node] = true
		}
		if err := n.applyRate(e, at); err != nil {
			return err
		}
	}
	return n.eachRouter(func(node *Node) error {
		if !changed[node] {
			return nil
		}
		if err := n.reload(ctx, node); err != nil {
			return fmt.Errorf("change a link of router %s for an event: %w", node.Name, err)
		}
		return nil
	})
}

// applyRate gives the port of an event with a rate the one that its link has at a time of the scenario.
func (n *Network) applyRate(e scenario.Event, at time.Duration) error {
	queue, link := n.queues[e.Hop], n.Scenario.LinkAt(e.Hop, at)
	node, rate := n.byName[queue.Node.Name], link.Rate
	if link.Paused {
		rate = 0
	}
	if old, set := node.rates[queue.Name()]; e.Rate == nil || node.Router == nil || set && old == rate {
		return nil
	}
	node.rates[queue.Name()] = rate
	if err := node.sendRate(queue.Name()); err != nil {
		return fmt.Errorf("event %v: %w", e, err)
	}
	return nil
}

func (node *Node) sendRate(port string) error {
	client := control.Client{Socket: config.DefaultSocket}
	defer client.Close()
	return node.Do(func() error {
		return client.Set(control.Change{Port: port, Rates: map[control.Setting]aqm.Rate{control.Rate: node.rates[port]}})
	})
}

// reload has a router take up its ports' present settings, and waits until it has. A reload
// ends the rates that were set. So the file states those that it can, and all are set again.
func (n *Network) reload(ctx context.Context, node *Node) error {
	c := n.routerConfig(node)
	c.Ports = slices.Clone(c.Ports)
	for i, port := range c.Ports {
		if c.Ports[i].Rate = cmp.Or(node.rates[port.Name], port.Rate); c.Validate() != nil {
			c.Ports[i].Rate = port.Rate
		}
	}
	node.reloads++
	err := node.Router.Reload(config.Config{Router: c}.Stated())
	if err == nil {
		err = node.awaitReload(ctx)
	}
	for port := range node.rates {
		err = cmp.Or(err, node.sendRate(port))
	}
	return err
}

func (node *Node) awaitReload(ctx context.Context) error {
	for sleep(ctx, reloadInterval) {
		switch r, err := read(ctx, node.Router, false); {
		case err != nil:
			return err
		case r.values[series{name: "reloads_total"}] < float64(node.reloads):
		case r.values[series{name: "last_reload_successful"}] == 0:
			return fmt.Errorf("it refused:\n%s", node.Router.Log())
		default:
			return nil
		}
	}
	return nil
}

func isDownAt(s *scenario.Scenario, hop scenario.Hop, at time.Duration) (down bool) {
	for _, e := range s.Events {
		if e.Down != nil && e.At <= at && (e.Hop == hop || e.Hop == hop.Reverse()) {
			down = *e.Down
		}
	}
	return down
}

// routerConfig returns a router's configuration, with its ports as they are now but for their rates.
func (n *Network) routerConfig(node *Node) dataplane.Config {
	// The routers share the machine's cores, so each gets by on one.
	c := dataplane.Config{Classes: n.Scenario.Classes, Ports: node.ports, Layout: dataplane.LayoutFused}
	if n.Scenario.NeedsLabels() {
		c.LabelFlows = dataplane.DefaultLabelFlows
	}
	return c
}
