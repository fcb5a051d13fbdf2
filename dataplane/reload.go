//go:build linux

package dataplane

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/forward"
	"github.com/prorata-router/prorata/dataplane/internal/pipeline"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/linux/shell"
)

// SetRate changes a port's rate until the next Reload, and 0 pauses the port. Its queue keeps
// its packets and what its discipline has learnt, and defaults that follow from the rate, such
// as the limit, follow the new one. A rate is taken even if it is too low for a guarantee;
// [Router.Choice] then has a warning.
//
// The ingress of a port with an IngressRate is a port too, here and in [Router.Stats]. That of
// "wan" is called "wan:ingress".
//
// It is cheap enough to call many times a second, from any network namespace, and logs
// nothing. If it fails, nothing has changed.
func (r *Router) SetRate(port string, rate aqm.Rate) error {
	if err := (aqm.Config{Loss: []float64{1}, Rate: rate}).Validate(); err != nil {
		return err
	}
	if err := r.pipeline.SetRate(port, rate); err != nil {
		return fmt.Errorf("port %s: %w", port, err)
	}
	return nil
}

// Reload changes the configuration, all but its Log, while the router forwards. Each port
// keeps its packets, its counters and what its discipline has learnt, and frames that arrive
// meanwhile wait in the kernel. If it fails, the old configuration stays in force. Call it in
// the router's network namespace.
func (r *Router) Reload(config Config) error {
	c := &r.control
	c.Lock()
	defer c.Unlock()

	if c.stopped {
		return ErrStopped
	}
	if err := config.Validate(); err != nil {
		return err
	}
	if config.WithDefaults().Receivers != c.plan.Requested.Receivers {
		return errors.New("the number of receivers cannot change while the router runs (restart it)")
	}
	before := c.plan.Config
	next, err := planFor(config, c.ports.IsOpen)
	if err == nil {
		err = r.apply(next, false)
	}
	if err == nil && !differOnlyInRates(before, next.Config) { // a script may change those many times a second
		r.logStart()
	}
	return err
}

func differOnlyInRates(a, b Config) bool {
	if len(a.Ports) != len(b.Ports) {
		return false
	}
	differ := false
	a.Ports, a.Log = slices.Clone(a.Ports), b.Log
	for i, p := range b.Ports {
		differ = differ || a.Ports[i].Rate != p.Rate
		a.Ports[i].Rate, a.Ports[i].Queue.Rate = p.Rate, p.Queue.Rate
	}
	return differ && reflect.DeepEqual(a, b)
}

// planFor returns the plan for a valid configuration. A port's interface may be missing if
// isOpen says that the router has it already.
func planFor(config Config, isOpen func(Port) bool) (forward.Plan, error) {
	plan, err := forward.NewPlan(settings.ToRun(config), nil)
	if err == nil {
		err = plan.CheckPorts(isOpen)
	}
	return plan, err
}

// apply puts a plan in force. With keepRates, the rates that SetRate has given stay.
func (r *Router) apply(next forward.Plan, keepRates bool) error {
	c, config := &r.control, next.Config
	defer func() {
		if err := c.ports.CloseAllBut(c.plan.Config); err != nil { // after a failure, the ports that were opened for the new plan
			r.log.Error("cannot close a port", "error", err)
		}
	}()
	devices, err := c.ports.Open(&next)
	if err != nil {
		return err
	}
	mirror, err := r.kernel.NewMirror(forward.Mirrored(config), next.Survey.Settings)
	if err != nil {
		return err
	}
	setup := pipeline.Setup{Config: config, Devices: devices, Forwarding: c.ports.Forwarding(config, mirror), KeepRates: keepRates}
	if err := r.pipeline.Configure(setup, func() error { return c.ports.Install(config, mirror.Table()) }); err != nil {
		return errors.Join(err, mirror.Close())
	}
	mirror.Follow(func(links bool) {
		if r.pipeline.Wake(); links { // packets may wait for a neighbour that is now resolved
			r.signalLinkChange()
		}
	})

	oldMirror := c.mirror
	c.mirror = mirror
	r.setPlan(next)
	r.pollQdiscs() // so that a new port counts from now
	r.signalLinkChange()

	err = errors.Join(c.ports.CloseAllBut(config), c.ports.RemoveStaleRules())
	if oldMirror != nil {
		err = errors.Join(err, oldMirror.Close())
	}
	if err != nil {
		r.log.Error("cannot free the old configuration's resources", "error", err)
	}
	return nil
}

func (r *Router) logStart() {
	plan, table := &r.control.plan, r.control.mirror.Table()
	config := plan.Config
	for i, p := range settings.Interfaces(config) {
		switch link := table.Links[i]; {
		case link.Index == 0 && p.IO != IOTUN:
			r.log.Info("waiting for the port's interface", "port", p.Name)
		case !link.Up && p.IO != IOTUN:
			r.log.Warn("port is down, or has no link", "port", p.Name, "remedy", "ip link set "+shell.Quote(p.Name)+" up")
		}
	}
	r.log.Info("forwarding", "by", plan.Forwarding, "because", plan.Reason, "ports", settings.PortNames(config), "layout", settings.LayoutInForce(config), "workers", config.Workers)
}
