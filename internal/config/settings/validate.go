package settings

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/config/limit"
	"github.com/prorata-router/prorata/internal/impairment"
	"github.com/prorata-router/prorata/stats"
)

const (
	maxReceivers  = 16
	maxWorkers    = 16
	maxCPU        = 1023
	maxDelay      = 10 * time.Second
	minRing       = 32
	maxRing       = 1 << 18
	maxLabelFlows = 1 << 24
)

// LimitedBroadcast is the address of all hosts on a link, which no router forwards to.
var LimitedBroadcast = netip.AddrFrom4([4]byte{255, 255, 255, 255})

// Validate returns an [*aqm.ConfigError] for the first setting that Start
// would refuse. It needs no privilege and looks at no interface.
func (c Config) Validate() error {
	all := WithIngressPorts(c).WithDefaults()
	ports := len(c.Ports)
	c = all
	c.Ports = all.Ports[:ports]
	switch {
	case len(c.Classes) < 1 || len(c.Classes) > limit.Classes:
		return invalid("classes", "%d classes; list 1 to %d", len(c.Classes), limit.Classes)
	case len(c.Ports) < 1 || len(c.Ports) > limit.Ports:
		return invalid("ports", "%d ports; list 1 to %d", len(c.Ports), limit.Ports)
	case c.LabelFlows < 0 || c.LabelFlows > maxLabelFlows:
		return invalid("surf.flows", "out of range; use 1 to %d flows", maxLabelFlows)
	}
	if err := c.validateMicroengines(); err != nil {
		return within("microengines", err)
	}
	for i, class := range c.Classes {
		if err := class.validate(c.Classes[:i]); err != nil {
			return within(fmt.Sprintf("classes[%d]", i), err)
		}
	}
	if err := all.validateGuarantees(); err != nil {
		return err
	}
	for i, port := range c.Ports {
		if err := port.validate(c.Ports[:i], ClassNames(c)); err != nil {
			return within(fmt.Sprintf("ports[%d]", i), err)
		}
	}
	for i := ports; i < len(all.Ports); i++ {
		if err := all.validateIngress(i); err != nil {
			return err
		}
	}
	routed := map[netip.Prefix]bool{}
	for i, route := range c.Routes {
		if err := route.validate(c, routed); err != nil {
			return within(fmt.Sprintf("routes[%d]", i), err)
		}
	}
	return c.validateForwarding()
}

func (c Config) validateMicroengines() error {
	switch {
	case !slices.Contains([]Layout{LayoutAuto, LayoutPipeline, LayoutFused}, c.Layout):
		return invalid("layout", "unknown layout; use auto, pipeline or fused")
	case c.Receivers < 1 || c.Receivers > maxReceivers:
		return invalid("receivers", "out of range; use 1 to %d", maxReceivers)
	case c.Workers < 1 || c.Workers > maxWorkers:
		return invalid("workers", "out of range; use 1 to %d", maxWorkers)
	case c.Workers > len(c.Ports):
		return invalid("workers", "each worker needs a port of its own; use at most %d", len(c.Ports))
	case c.Workers > 1 && c.Layout == LayoutPipeline:
		return invalid("workers", "each worker runs all stages on one microengine; leave out the layout, or use fused")
	case c.Workers > 1 && c.Receivers > 1:
		return invalid("workers", "each worker receives for itself; give either workers or receivers")
	case slices.ContainsFunc(c.CPUs, func(cpu int) bool { return cpu < 0 || cpu > maxCPU }):
		return invalid("cpus", "out of range; number the CPUs from 0 to %d", maxCPU)
	}
	return nil
}

func invalid(setting, format string, args ...any) error {
	return &aqm.ConfigError{Setting: setting, Problem: fmt.Sprintf(format, args...)}
}

// within puts the setting of an error under a parent.
func within(parent string, err error) error {
	if inner, ok := errors.AsType[*aqm.ConfigError](err); ok {
		return &aqm.ConfigError{Setting: parent + "." + inner.Setting, Problem: inner.Problem}
	}
	return err
}

func (c Class) validate(earlier []Class) error {
	switch {
	case c.Name == "" || !isPrintable(c.Name):
		return invalid("name", "a class needs a name of printable characters, such as gold")
	case c.Name == stats.Unclassified || c.Name == Drop:
		return invalid("name", "this word has a meaning of its own; choose another")
	case len(c.DSCP) == 0 && !c.Default:
		return invalid("dscp", "class %s would get no traffic; list its codepoints, such as [AF11], or [default]", c.Name)
	}
	for _, other := range earlier {
		if other.Name == c.Name {
			return invalid("name", "two classes have this name; rename one")
		}
		if other.Default && c.Default {
			return invalid("dscp", "default is already in class %s; keep it in one class only", other.Name)
		}
	}
	for i, codepoint := range c.DSCP {
		setting := fmt.Sprintf("dscp[%d]", i)
		if _, err := dscp.Parse(codepoint.String()); err != nil {
			return invalid(setting, "%v", err)
		}
		for _, other := range earlier {
			if slices.Contains(other.DSCP, codepoint) {
				return invalid(setting, "codepoint %v is already in class %s; keep it in one class only", codepoint, other.Name)
			}
		}
	}
	return cmp.Or(aqm.Config{Loss: []float64{c.Loss}, Delay: []float64{cmp.Or(c.Delay, 1)}}.Validate(), c.Share().Validate())
}

func isPrintable(s string) bool {
	return utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) })
}

func (p Port) validate(earlier []Port, classes []string) error {
	const longestName = 15 // IFNAMSIZ, less the NUL
	switch {
	case p.Name == "" || len(p.Name) > longestName || !isPrintable(p.Name) || strings.ContainsAny(p.Name, " /:"):
		return invalid("name", `not an interface name; use one that "ip link" shows, such as eth0`)
	case slices.ContainsFunc(earlier, func(other Port) bool { return other.Name == p.Name }):
		return invalid("name", "two ports have this name; list each interface once")
	case p.Delay < 0 || p.Delay > maxDelay:
		return invalid("delay", "out of range; use 0s to %v", maxDelay)
	case p.Ring < minRing || p.Ring > maxRing:
		return invalid("ring", "out of range; use %d to %d frames", minRing, maxRing)
	case !slices.Contains([]IO{IOAFPacket, IOAFXDP, IOTUN}, p.IO):
		return invalid("io", "unknown kind of port; use afpacket, afxdp or tun")
	case p.IO == IOTUN && strings.Contains(p.Name, "%"):
		return invalid("name", "Linux would take it for a pattern; choose a name without %%")
	case p.IO == IOTUN && p.Carrier.Type == carrier.Shim:
		return invalid("carrier.type", "a TUN port has no Ethernet header for a shim to follow; use option or dscp")
	case len(p.Rules) > 0 && p.Carrier.Type != carrier.None:
		return invalid("rules", "rules are for an edge, and this port has a carrier; move them to where the traffic enters")
	case p.Wash && p.Carrier.Type == carrier.DSCP:
		return invalid("wash", "it would clear the dscp carrier; leave it out, or use another carrier")
	case len(p.Rules) > limit.Rules:
		return invalid("rules", "%d rules; use at most %d", len(p.Rules), limit.Rules)
	}
	return cmp.Or(p.validateLine(), p.validateImpairments(), validateRules(p.Rules, classes), within("carrier", carrier.Validate(p.Carrier, len(classes))), within("queue", p.Queue.Validate()))
}

func (p Port) validateLine() error {
	switch _, err := FramingOf(p); {
	case err != nil:
		return invalid("overhead", "%v", err)
	case p.Overhead != "" && p.Rate == 0:
		return invalid("overhead", "it counts only towards a rate; add one, or leave it out")
	case p.Optional && p.IO == IOTUN:
		return invalid("optional", "the router makes a TUN port's device itself; leave it out")
	}
	return nil
}

func (p Port) validateImpairments() error {
	const longestBurst = 1_000_000
	switch least := impairment.ShortestBurst(p.Loss); {
	case p.Jitter < 0 || p.Jitter > maxDelay:
		return invalid("jitter", "out of range; use 0s to %v", maxDelay)
	case !(p.Loss >= 0 && p.Loss <= 1):
		return invalid("loss", "out of range; use 0 to 100%%")
	case p.LossBurst != 0 && !(p.LossBurst >= least && p.LossBurst <= longestBurst):
		return invalid("loss_burst", "out of range for a loss of %.4g%%; use %.4g to %d packets", 100*p.Loss, least, longestBurst)
	case p.TransmissionTime && p.Rate == 0:
		return invalid("transmission_time", "it follows from a rate; add one, or leave it out")
	}
	return nil
}

func validateRules(rules []Rule, classes []string) error {
	for i, rule := range rules {
		setting := fmt.Sprintf("rules[%d]", i)
		if err := rule.validate(classes); err != nil {
			return within(setting, err)
		}
		if n := slices.IndexFunc(rules[:i], func(r Rule) bool { return r.Match == Match{} || SameMatch(r.Match, rule.Match) }); n >= 0 {
			return invalid(setting, "rules[%d] takes all of its packets, since only the first match applies; reorder or merge them", n)
		}
	}
	return nil
}

func (r Route) validate(c Config, routed map[netip.Prefix]bool) error {
	port := slices.Index(PortNames(c), r.Port)
	switch {
	case !r.To.IsValid() || r.To != r.To.Masked():
		return invalid("to", "not the start of a prefix; write it as %v", r.To.Masked())
	case routed[r.To]:
		return invalid("to", "two routes have this prefix; remove one")
	case port < 0:
		return invalid("port", "unknown port; use one of %s", strings.Join(PortNames(c), ", "))
	case r.Via.IsValid() && c.Ports[port].IO == IOTUN:
		return invalid("via", "a TUN port has only one neighbour; leave it out")
	case r.Via.IsMulticast() || r.Via.IsUnspecified() || r.Via.IsLoopback() || r.Via == LimitedBroadcast:
		return invalid("via", "no neighbour can have this address; use the next router's")
	case r.Via.Is4() && r.To.Addr().Is6():
		return invalid("via", "an IPv6 route needs an IPv6 next hop; use the next router's")
	}
	routed[r.To] = true
	return nil
}
