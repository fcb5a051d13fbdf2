//go:build linux

package dataplane

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/prorata-router/prorata/dataplane/internal/survey"
	"github.com/prorata-router/prorata/internal/config/settings"
)

// Choose looks at the calling thread's network namespace, and says how a router with
// the configuration would forward there, or why it would not start. It changes
// nothing. It needs CAP_NET_ADMIN to read the firewall, and without that its error
// is [os.ErrPermission].
func Choose(c Config) (Choice, error) {
	if err := c.Validate(); err != nil {
		return Choice{}, err
	}
	p, err := newPlan(c.WithDefaults(), nil)
	if err == nil {
		err = p.checkPorts(nil)
	}
	return p.Choice, err
}

// A plan is a configuration adapted to the machine: it adds who forwards, and what the
// survey found out about the interfaces.
type plan struct {
	Choice
	requested Config
	config    Config // requested, with the forwarding resolved and the ports adapted to it
	survey    *survey.Survey
	bareIP    []bool // by port: its interface has no link header
}

// newPlan surveys the machine, and chooses who forwards. current is the plan in force if
// the configuration has not changed, and nil otherwise.
//
// If the kernel forwards under the current plan, it goes on doing so even if its policy has
// disappeared, because a firewall can be empty for a moment while it is reloaded.
func newPlan(requested Config, current *plan) (plan, error) {
	var ports []survey.Port
	for _, p := range requested.Ports {
		ports = append(ports, survey.Port{Name: p.Name, TUN: p.IO == IOTUN, Shaped: p.Rate != 0, Tags: len(p.Rules) > 0 || p.Carrier.Type != CarrierNone})
	}
	machine, err := survey.Take(ports)
	if errors.Is(err, os.ErrPermission) {
		return plan{}, fmt.Errorf(`%w (needs CAP_NET_ADMIN: run as root, or try "prorata demo")`, err)
	} else if err != nil {
		return plan{}, err
	}

	p := plan{requested: requested, survey: machine}
	for i, port := range requested.Ports {
		found, exists := machine.Interfaces[port.Name]
		wasBare := !exists && current != nil && current.bareIP[i] // it will be the same when it is back
		p.bareIP = append(p.bareIP, port.IO != IOTUN && (found.BareIP || wasBare))
	}

	switch {
	case requested.Forwarding != ForwardingAuto:
		p.Forwarding, p.Reason = requested.Forwarding, "the configuration says so"
	case current != nil && current.Forwarding == ForwardingKernel:
		p.Forwarding, p.Reason = ForwardingKernel, current.Reason
	default:
		err = p.chooseForwarding()
	}
	p.adaptConfig()
	return p, err
}

// chooseForwarding resolves "forwarding: auto". The kernel is required if it has policy
// that the router would bypass, and preferred if it has a feature that the router lacks. On
// an error, the plan is left with the router's own forwarding.
func (p *plan) chooseForwarding() error {
	first := func(kind survey.Kind) string {
		if i := slices.IndexFunc(p.survey.Findings, func(f survey.Finding) bool { return f.Kind == kind }); i >= 0 {
			return p.survey.Findings[i].Problem
		}
		return ""
	}
	required, preferred := first(survey.Policy), first(survey.Feature)
	if i := slices.Index(p.bareIP, true); i >= 0 {
		required = cmp.Or(required, p.requested.Ports[i].Name+" is not an Ethernet interface")
	}
	setting, problem, remedy := settings.OwnOnlyFeature(p.requested)

	p.Forwarding, p.Reason = ForwardingProrata, "Linux has no policy that it would bypass"
	switch {
	case required != "" && setting != "":
		p.Reason = "the kernel's forwarding cannot honour " + setting
		return fmt.Errorf(`the kernel must forward, since %s; but then %s (change %s: %s; or set "forwarding: prorata" to bypass the kernel)`,
			required, problem, setting, remedy)
	case required != "":
		p.Forwarding, p.Reason = ForwardingKernel, required
	case preferred != "" && setting == "" && p.survey.KernelForwards:
		p.Forwarding, p.Reason = ForwardingKernel, preferred
	}
	return nil
}

// adaptConfig derives the plan's configuration and warnings from the chosen forwarding.
func (p *plan) adaptConfig() {
	byKernel := p.Forwarding == ForwardingKernel
	p.config, p.Warnings = p.requested, nil
	p.config.Forwarding, p.config.Ports = p.Forwarding, slices.Clone(p.requested.Ports)
	for _, f := range p.survey.Findings {
		if (f.Kind == survey.KernelOnly) != byKernel {
			continue
		}
		if f.Kind == survey.Policy {
			f.Problem = "transit packets bypass the kernel, but " + f.Problem
		}
		p.Warnings = append(p.Warnings, Warning{Port: f.Port, Problem: f.Problem, Remedy: f.Remedy})
	}

	if setting, problem := settings.OwnOnlySpeed(p.requested); byKernel && setting != "" {
		p.Warnings = append(p.Warnings, Warning{Problem: problem + " while the kernel forwards", Remedy: "leave out " + setting})
		p.config.Receivers = 1
	}
	for i := 0; byKernel && i < len(p.config.Ports); i++ {
		if p.config.Ports[i].IO = IOAFPacket; p.bareIP[i] {
			p.config.Ports[i].IO = settings.IOBareIP
		}
	}
}

// checkPorts returns an error for the first port that cannot be used. A missing interface
// is no error if open reports that the port is open already.
func (p *plan) checkPorts(open func(Port) bool) error {
	for _, port := range p.config.Ports {
		found, exists := p.survey.Interfaces[port.Name]
		var err error
		switch {
		case port.IO == IOTUN, !exists && (port.Optional || open != nil && open(port)):
		case !exists:
			err = fmt.Errorf(`no such interface (this network namespace has %s; or add "optional: true" to start without it)`, strings.Join(p.survey.Names, ", "))
		default:
			err = checkInterface(port, found)
		}
		if err != nil {
			return fmt.Errorf("port %s: %w", port.Name, err)
		}
	}
	return nil
}

func checkInterface(port Port, found survey.Interface) error {
	switch {
	case found.MemberOf != "":
		return fmt.Errorf("it is a member of %s, which has the addresses and the routes (make %[1]s the port)", found.MemberOf)
	case port.IO == IOAFXDP && (found.Type == "bond" || found.Type == "team"):
		return errors.New(`AF_XDP receives nothing on a bond (use "io: afpacket")`)
	case found.Ethernet || port.IO == settings.IOBareIP:
		return nil
	case found.Type == "tuntap":
		return errors.New(`a TUN device (set "forwarding: kernel" if a VPN has it open, or add "io: tun" to the port for the router to open it)`)
	case found.BareIP:
		return errors.New(`not an Ethernet interface (set "forwarding: kernel", which can serve it)`)
	default:
		return fmt.Errorf("not an Ethernet interface (it is %s)", found.Link)
	}
}

// samePipeline reports whether a pipeline for one plan would do for the other.
func (p *plan) samePipeline(other *plan) bool {
	return p.Forwarding == other.Forwarding && slices.EqualFunc(p.config.Ports, other.config.Ports, func(a, b Port) bool { return a.IO == b.IO })
}
