package settings

import (
	"fmt"
	"slices"

	"github.com/prorata-router/prorata/internal/carrier"
)

// Forwarding says who decides where packets go.
type Forwarding string

// The ways of forwarding. The zero value is ForwardingProrata.
const (
	// ForwardingProrata has the router forward between its ports by the kernel's routes.
	// Transit packets bypass the kernel's firewall, NAT and policy rules.
	ForwardingProrata Forwarding = "prorata"

	// ForwardingKernel has Linux forward, with all its policy. The router takes packets
	// as they are about to leave a port, queues them, and sends them on.
	ForwardingKernel Forwarding = "kernel"

	// ForwardingAuto is ForwardingKernel where Linux has policy that the router would
	// bypass, or interfaces that it cannot serve, and ForwardingProrata otherwise.
	ForwardingAuto Forwarding = "auto"
)

func (c Config) validateForwarding() error {
	switch c.Forwarding {
	case ForwardingAuto:
		return nil
	case ForwardingProrata:
		if setting, problem := KernelOnlyFeature(c); setting != "" {
			return invalid(setting, `%s, but under "forwarding: prorata" packets bypass the firewall; set "forwarding: kernel"`, problem)
		}
		return nil
	case ForwardingKernel:
	default:
		return invalid("forwarding", "unknown way of forwarding; use auto, prorata or kernel")
	}
	if setting, problem := OwnOnlySpeed(c); setting != "" {
		return invalid(setting, `%s under "forwarding: kernel"; leave it out, or set "forwarding: prorata"`, problem)
	}
	if setting, problem, remedy := OwnOnlyFeature(c); setting != "" {
		return invalid(setting, `%s under "forwarding: kernel"; %s, or set "forwarding: prorata"`, problem, remedy)
	}
	return nil
}

// OwnOnlySpeed returns the first setting that speeds up the router's own forwarding, and
// has no effect when the kernel forwards.
func OwnOnlySpeed(c Config) (setting, problem string) {
	if i := slices.IndexFunc(c.Ports, func(p Port) bool { return p.IO == IOAFXDP }); i >= 0 {
		return fmt.Sprintf("ports[%d].io", i), "AF_XDP is not used"
	}
	if c.Receivers > 1 {
		return "microengines.receivers", "a port has one receiver"
	}
	return "", ""
}

// OwnOnlyFeature returns the first setting that the kernel's forwarding cannot honour.
func OwnOnlyFeature(c Config) (setting, problem, remedy string) {
	if len(c.Routes) > 0 {
		return "routes", "the router's own routes are not used", `add them with "ip route"`
	}
	for i, p := range c.Ports {
		switch port := fmt.Sprintf("ports[%d]", i); {
		case p.Carrier.Type == carrier.Shim:
			return port + ".carrier.type", "a shim cannot be forwarded", "use the option or dscp carrier"
		case p.IO == IOTUN:
			return port + ".io", "the router makes no TUN ports", "leave it out to use a device that exists"
		case c.Workers > 1 && slices.ContainsFunc(p.Rules, func(r Rule) bool { return r.Meter != nil }):
			return "microengines.workers", "the packets of one meter would meet several workers", "use one worker"
		}
	}
	return "", "", ""
}
