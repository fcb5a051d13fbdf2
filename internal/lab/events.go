//go:build linux

package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/scenario"
)

// playEvents changes the links at the events' times, until the scenario or the context ends.
func (n *Network) playEvents(ctx context.Context, start time.Time) error {
	for events := n.eventsAfterStart(); len(events) > 0 && events[0].At < n.Scenario.Duration; {
		together := 1
		for together < len(events) && events[together].At == events[0].At {
			together++
		}
		if !sleep(ctx, time.Until(start.Add(events[0].At))) {
			return nil
		}
		if err := n.apply(events[:together], events[0].At); err != nil {
			return err
		}
		events = events[together:]
	}
	return nil
}

func (n *Network) eventsAfterStart() []scenario.Event {
	return slices.DeleteFunc(slices.Clone(n.Scenario.Events), func(e scenario.Event) bool { return e.At == 0 })
}

// resetLinks makes each link that has events what it is at the start of the scenario.
func (n *Network) resetLinks() error { return n.apply(n.Scenario.Events, 0) }

// apply gives the links of some events the state that they have at a time of the scenario.
// The routes follow by themselves, and each router that changes is reloaded once.
func (n *Network) apply(events []scenario.Event, at time.Duration) (err error) {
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
	for node := range changed {
		err = errors.Join(err, node.Router.Reload(config.Config{Router: n.routerConfig(node)}.String()))
	}
	return err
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
