//go:build linux

package lab

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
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
		// Events that are due together take one reload, so that a long series cannot fall ever further behind.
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

// resetLinks makes each link that has events what it is at the start of the scenario.
func (n *Network) resetLinks(ctx context.Context) error { return n.apply(ctx, n.Scenario.Events, 0) }

// apply gives the links of some events the state that they have at a time of the scenario.
// The routes follow by themselves, and each router that changes is reloaded once.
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
		if link := n.Scenario.LinkAt(e.Hop, at); link.Rate != port.Rate || link.Delay != port.Delay || link.Jitter != port.Jitter || link.Loss != port.Loss {
			port.Rate, port.Delay, port.Jitter, port.Loss = link.Rate, link.Delay, link.Jitter, link.Loss
			changed[node] = true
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

// reload has a router take up its ports' present settings, and waits until it has.
func (n *Network) reload(ctx context.Context, node *Node) error {
	node.reloads++
	if err := node.Router.Reload(config.Config{Router: n.routerConfig(node)}.String()); err != nil {
		return err
	}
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

// routerConfig returns a router's configuration, with its ports as they are now.
func (n *Network) routerConfig(node *Node) dataplane.Config {
	// The routers share the machine's cores, so each gets by on one.
	c := dataplane.Config{Classes: n.Scenario.Classes, Ports: node.ports, Layout: dataplane.LayoutFused}
	if n.Scenario.NeedsLabels() {
		c.LabelFlows = dataplane.DefaultLabelFlows
	}
	return c
}
