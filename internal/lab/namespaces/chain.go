//go:build linux

package namespaces

import (
	"context"
	"errors"
	"fmt"

	"github.com/prorata-router/prorata/dataplane"
)

// A Chain is routers in a row, with a host on each:
//
//	h1   h2   h3
//	|    |    |
//	r1 - r2 - r3
//
// On every router, eth0 faces the host.
type Chain struct {
	Network
	Hosts   []*Node
	Nodes   []*Node      // of the routers
	Hops    []*Interface // from each router to the next
	Routers []*Router    // once started

	IO   dataplane.IO   // of all ports
	Edge dataplane.Port // the settings of those that face the hosts
}

// NewChain builds a chain, without starting its routers.
func NewChain(routers int, ipv6 bool) (*Chain, error) {
	c := &Chain{Network: Network{IPv6: ipv6}}
	var err error
	for i := 0; i < routers && err == nil; i++ {
		err = c.extend()
	}
	if err == nil {
		err = c.Route()
	}
	if err != nil {
		c.Network.Close()
		return nil, err
	}
	return c, nil
}

func (c *Chain) extend() error {
	host, errHost := c.Add(fmt.Sprint("h", len(c.Hosts)+1))
	router, errRouter := c.Add(fmt.Sprint("r", len(c.Nodes)+1))
	if err := errors.Join(errHost, errRouter); err != nil {
		return err
	}
	if _, err := c.Link(router, host); err != nil {
		return err
	}
	if len(c.Nodes) > 0 {
		hop, err := c.Link(c.Nodes[len(c.Nodes)-1], router)
		if err != nil {
			return err
		}
		c.Hops = append(c.Hops, hop)
	}
	c.Hosts, c.Nodes = append(c.Hosts, host), append(c.Nodes, router)
	return nil
}

// Start runs the program on every router, with the given configuration but for
// its ports. Both ends of hop i are as links[i] says.
func (c *Chain) Start(ctx context.Context, program string, config dataplane.Config, links ...dataplane.Port) error {
	for i, node := range c.Nodes {
		config.Ports = []dataplane.Port{c.Edge}
		config.Ports = append(config.Ports, links[max(i-1, 0):min(i+1, len(c.Hops))]...)
		for j := range config.Ports {
			config.Ports[j].Name, config.Ports[j].IO = node.Interfaces[j].Name(), c.IO
		}
		router, err := StartRouter(ctx, node, program, config)
		if err != nil {
			return err
		}
		c.Routers = append(c.Routers, router)
	}
	return nil
}

// Close stops the routers and lets go of the namespaces.
func (c *Chain) Close() error {
	var errs []error
	for _, router := range c.Routers {
		errs = append(errs, router.Stop())
	}
	c.Routers = nil
	c.Network.Close()
	return errors.Join(errs...)
}
