package settings

import (
	"fmt"
	"slices"
	"strings"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/carrier"
)

// A port's ingress queue is run and counted as a port of its own, much as Linux shapes what
// arrives on an IFB device. No interface can have such a port's name.
const ingressSuffix = ":ingress"

// IngressName returns the name of a port's ingress.
func IngressName(port string) string { return port + ingressSuffix }

// InterfaceOf returns the interface that a port of this name is on, and whether the port is
// that interface's ingress.
func InterfaceOf(port string) (name string, isIngress bool) {
	return strings.CutSuffix(port, ingressSuffix)
}

// IsIngress reports whether WithIngressPorts has added the port.
func IsIngress(p Port) bool { return strings.HasSuffix(p.Name, ingressSuffix) }

// WithIngressPorts returns the configuration with a port for each IngressRate, after the others.
func WithIngressPorts(c Config) Config {
	c.Ports = slices.Clone(c.Ports)
	for i, p := range c.Ports {
		if p.IngressRate == 0 {
			continue
		}
		ingress := Port{Name: IngressName(p.Name), IO: p.IO, Ring: p.Ring, Rate: p.IngressRate, Overhead: p.Overhead, Queue: p.Queue, RTP: p.RTP}
		ingress.Queue.Ingress = true
		if c.Ports[i].IngressRate = 0; p.Rate == 0 { // the settings of its queue are for the ingress alone
			c.Ports[i].Queue, c.Ports[i].Overhead = aqm.Config{}, ""
		}
		c.Ports = append(c.Ports, ingress)
	}
	return c
}

// ToRun returns a valid configuration as the router runs it.
func ToRun(c Config) Config { return WithRouterDefaults(WithIngressPorts(c)) }

// Parent returns the index of the port whose ingress is port i. For any other port it returns i.
func Parent(c Config, i int) int {
	name, _ := InterfaceOf(c.Ports[i].Name)
	if !IsIngress(c.Ports[i]) {
		return i
	}
	return slices.IndexFunc(c.Ports, func(p Port) bool { return p.Name == name })
}

// Interfaces returns the ports of a configuration without those of ingress.
func Interfaces(c Config) []Port {
	if i := slices.IndexFunc(c.Ports, IsIngress); i >= 0 {
		return c.Ports[:i]
	}
	return c.Ports
}

// validateIngress checks a port that WithIngressPorts has added, and blames its parent.
func (c Config) validateIngress(i int) error {
	p, parent := c.Ports[i], Parent(c, i)
	err := within("queue", p.Queue.Validate())
	switch {
	case aqm.Config{Loss: []float64{1}, Rate: p.Rate}.Validate() != nil:
		err = invalid("ingress_rate", "out of range; use a rate such as 90Mbit")
	case c.Ports[parent].Carrier.Type != carrier.None:
		err = invalid("ingress_rate", `the port has a carrier, so its neighbour is a router too; give that one's port a "rate" instead`)
	case err == nil:
		err = p.validateLine()
	}
	return within(fmt.Sprintf("ports[%d]", parent), err)
}
