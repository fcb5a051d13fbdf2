//go:build linux

package forward

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/intercept"
	"github.com/prorata-router/prorata/dataplane/internal/kernel"
	"github.com/prorata-router/prorata/dataplane/internal/nfqueue"
	"github.com/prorata-router/prorata/dataplane/internal/survey"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/linux"
)

// A Plan is a configuration adapted to the machine: it adds who forwards, and what the
// survey found out about the interfaces.
type Plan struct {
	Forwarding settings.Forwarding // never auto
	Reason     string
	Warnings   []Warning

	Requested settings.Config // from settings.ToRun
	Config    settings.Config // Requested, with the forwarding resolved and the ports adapted to it
	Survey    *survey.Survey
	bareIP    []bool // by port: its interface has no link header

	usesXtables bool // see intercept.UsesXtables
}

// NewPlan surveys the machine, and chooses who forwards. current is the plan in force if
// the configuration has not changed, and nil otherwise.
//
// If the kernel forwards under the current Plan, it goes on doing so even if its policy has
// disappeared, because a firewall can be empty for a moment while it is reloaded.
func NewPlan(requested settings.Config, current *Plan) (Plan, error) {
	var ports []survey.Port
	for _, p := range settings.Interfaces(requested) {
		hasIngress := slices.Contains(settings.PortNames(requested), settings.IngressName(p.Name))
		ports = append(ports, survey.Port{Name: p.Name, TUN: p.IO == settings.IOTUN, Shaped: p.Rate != 0, ShapedIngress: hasIngress})
	}
	machine, err := survey.Take(ports)
	if errors.Is(err, os.ErrPermission) {
		return Plan{}, fmt.Errorf(`%w (needs CAP_NET_ADMIN: run as root, or try "prorata demo")`, err)
	} else if err != nil {
		return Plan{}, err
	}

	p := Plan{Requested: requested, Survey: machine}
	for i, port := range requested.Ports {
		name, _ := settings.InterfaceOf(port.Name)
		found, exists := machine.Interfaces[name]
		wasBare := !exists && current != nil && current.bareIP[i] // it will be the same when it is back
		p.bareIP = append(p.bareIP, port.IO != settings.IOTUN && (found.BareIP || wasBare))
	}

	switch {
	case requested.Forwarding == settings.ForwardingProrata && machine.HidesIPsec:
		return Plan{}, errors.New(`this kernel does not show its IPsec policies to a 32-bit program, so "forwarding: prorata" ` +
			`could send protected packets in clear (use the 64-bit build, or set "forwarding: kernel")`)
	case requested.Forwarding != settings.ForwardingAuto:
		p.Forwarding, p.Reason = requested.Forwarding, "the configuration says so"
	case current != nil && current.Forwarding == settings.ForwardingKernel:
		p.Forwarding, p.Reason = settings.ForwardingKernel, current.Reason
	default:
		err = p.chooseForwarding()
	}
	if current != nil && current.Forwarding == settings.ForwardingKernel {
		p.usesXtables = current.usesXtables
	} else if p.Forwarding == settings.ForwardingKernel {
		p.usesXtables = intercept.UsesXtables()
	}
	p.adaptConfig()
	return p, err
}

// chooseForwarding resolves "forwarding: auto". The kernel is required if it has policy
// that the router would bypass, and preferred if it has a feature that the router lacks. On
// an error, the plan is left with the router's own forwarding.
func (p *Plan) chooseForwarding() error {
	first := func(kind survey.Kind) string {
		if i := slices.IndexFunc(p.Survey.Findings, func(f survey.Finding) bool { return f.Kind == kind }); i >= 0 {
			return p.Survey.Findings[i].Problem
		}
		return ""
	}
	required, preferred := first(survey.Policy), first(survey.Feature)
	if i := slices.Index(p.bareIP, true); i >= 0 {
		required = cmp.Or(required, p.Requested.Ports[i].Name+" is not an Ethernet interface")
	}
	_, needsKernel := settings.KernelOnlyFeature(p.Requested)
	required = cmp.Or(required, needsKernel)
	setting, problem, remedy := settings.OwnOnlyFeature(p.Requested)

	p.Forwarding, p.Reason = settings.ForwardingProrata, "Linux has no policy that it would bypass"
	switch {
	case required != "" && setting != "":
		p.Reason = "the kernel's forwarding cannot honour " + setting
		return fmt.Errorf(`the kernel must forward, since %s; but then %s (change %s: %s; or set "forwarding: prorata" to bypass the kernel)`,
			required, problem, setting, remedy)
	case required != "":
		p.Forwarding, p.Reason = settings.ForwardingKernel, required
	case preferred != "" && setting == "" && p.Survey.KernelForwards:
		p.Forwarding, p.Reason = settings.ForwardingKernel, preferred
	}
	return nil
}

// adaptConfig derives the plan's configuration and warnings from the chosen forwarding.
func (p *Plan) adaptConfig() {
	byKernel := p.Forwarding == settings.ForwardingKernel
	p.Config, p.Warnings = p.Requested, nil
	p.Config.Forwarding, p.Config.Ports = p.Forwarding, slices.Clone(p.Requested.Ports)
	for _, f := range p.Survey.Findings {
		if f.Kind != survey.Always && (f.Kind == survey.KernelOnly) != byKernel {
			continue
		}
		if f.Kind == survey.Policy {
			f.Problem = "transit packets bypass the kernel, but " + f.Problem
		}
		p.Warnings = append(p.Warnings, Warning{Port: f.Port, Problem: f.Problem, Remedy: f.Remedy})
	}

	if setting, problem := settings.OwnOnlySpeed(p.Requested); byKernel && setting != "" {
		p.Warnings = append(p.Warnings, Warning{Problem: problem + " while the kernel forwards", Remedy: "leave out " + setting})
		p.Config.Receivers = 1
	}
	if byKernel && p.usesXtables {
		p.Warnings = append(p.Warnings, Warning{
			Problem: "the kernel lacks " + linux.NFTablesQueue.Name + ", so a ruleset that is saved while the router runs may not load again",
			Remedy:  "stop the router before you save the ruleset, or delete its tables from the file",
		})
	}
	for i := 0; byKernel && i < len(p.Config.Ports); i++ {
		if p.Config.Ports[i].IO = settings.IOAFPacket; p.bareIP[i] {
			p.Config.Ports[i].IO = settings.IOBareIP
		}
		if settings.IsIngress(p.Config.Ports[i]) && !nfqueue.KernelRewrites() {
			p.warnOfUnchangeable(p.Config.Ports[i], p.Config.Ports[settings.Parent(p.Config, i)])
		}
	}
}

// warnOfUnchangeable is for an ingress in a user namespace, where Linux lets no arriving packet be changed.
func (p *Plan) warnOfUnchangeable(ingress, parent settings.Port) {
	warn := func(problem string) {
		p.Warnings = append(p.Warnings, Warning{
			Port: ingress.Name, Problem: "in a user namespace Linux lets no arriving packet be changed, so " + problem,
			Remedy: "run the router outside the user namespace",
		})
	}
	if ingress.Queue.WithDefaults().ECN {
		warn("the queue drops where it would mark with ECN")
	}
	if slices.ContainsFunc(parent.Rules, func(r settings.Rule) bool { return r.Meter != nil }) {
		warn("the class that a meter gives holds only in this queue")
	}
}

// CheckPorts returns an error for the first port that cannot be used. A missing interface
// is no error if open reports that the port is open already.
func (p *Plan) CheckPorts(open func(settings.Port) bool) error {
	for _, port := range settings.Interfaces(p.Config) {
		found, exists := p.Survey.Interfaces[port.Name]
		var err error
		switch {
		case port.IO == settings.IOTUN, !exists && (port.Optional || open != nil && open(port)):
		case !exists:
			err = fmt.Errorf(`no such interface (this network namespace has %s; or add "optional: true" to start without it)`, strings.Join(p.Survey.Names, ", "))
		default:
			err = checkInterface(port, found)
		}
		if err != nil {
			return fmt.Errorf("port %s: %w", port.Name, err)
		}
	}
	return nil
}

// CheckKernel returns an error if the kernel lacks a module that the plan's forwarding needs.
func (p *Plan) CheckKernel() error {
	if p.Forwarding != settings.ForwardingKernel {
		return nil
	}
	return checkKernel()
}

func checkInterface(port settings.Port, found survey.Interface) error {
	switch {
	case found.Type == "ifb":
		return errors.New(`no packet is routed by an IFB, so nothing would be shaped (remove it, and set "ingress_rate" on the port whose traffic it gets)`)
	case found.MemberOf != "":
		return fmt.Errorf("it is a member of %s, which has the addresses and the routes (make %[1]s the port)", found.MemberOf)
	case port.IO == settings.IOAFXDP && (found.Type == "bond" || found.Type == "team"):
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

// SamePipeline reports whether a pipeline for one plan would do for the other.
func (p *Plan) SamePipeline(other *Plan) bool {
	return p.Forwarding == other.Forwarding && slices.EqualFunc(p.Config.Ports, other.Config.Ports, func(a, b settings.Port) bool { return a.IO == b.IO })
}

// KeepForwardingOf is for a plan that could not be switched to. It gets the forwarding of
// the plan that stays, and the warnings that go with it.
func (p *Plan) KeepForwardingOf(current *Plan) {
	p.Forwarding, p.Reason, p.bareIP = current.Forwarding, current.Reason, current.bareIP
	p.adaptConfig()
}

// Mirrored returns what the mirror of the kernel's tables must cover for a configuration.
func Mirrored(config settings.Config) kernel.Scope {
	byKernel := config.Forwarding == settings.ForwardingKernel
	scope := kernel.Scope{NoRoutes: byKernel, NoNeighbours: byKernel && !settings.MatchesMAC(config)}
	for _, p := range config.Ports {
		name, _ := settings.InterfaceOf(p.Name)
		scope.Ports = append(scope.Ports, kernel.Port{Name: name, NoHeader: settings.LinkHeader(p) == 0, TUN: p.IO == settings.IOTUN})
	}
	for _, route := range config.Routes {
		scope.Statics = append(scope.Statics, kernel.Static{
			Prefix: route.To,
			Path:   fib.Path{Port: slices.Index(settings.PortNames(config), route.Port), Gateway: route.Via, Weight: 1},
		})
	}
	return scope
}
