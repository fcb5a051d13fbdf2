//go:build linux

package dataplane

import (
	"errors"
	"maps"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dataplane/internal/tun"
)

// followLinks keeps each port on the interface that has its name, as interfaces are
// deleted, renamed and made again. It must run in the router's namespace.
func (r *Router) followLinks() {
	table := r.mirror.Table()
	for i, config := range r.plan.config.Ports {
		p := r.port(i)
		var back bool
		var err error

		if device, ok := p.device.(*tun.Port); !ok {
			back, err = r.followInterface(i, table.Links[i])
		} else if back, err = device.Reattach(); back {
			r.pipeline.engine(r.pipeline.owner(i).receivers[0]).Wake()
		}
		if err == nil && r.plan.Forwarding == ForwardingProrata {
			err = errors.Join(r.followAliases(p, config.Name, table.Links[i].Aliases), p.steer(table, i, config.Carrier))
		}

		switch p.followError = err; {
		case errors.Is(err, unix.ENODEV): // it has gone again, and the mirror is about to say so
			p.followError = nil
		case err != nil && !p.warned[err.Error()]:
			p.warned[err.Error()] = true
			r.log.Error("cannot follow the port's interface", "port", config.Name, "error", err)
		case err == nil && back:
			r.log.Info("the port's interface is back", "port", config.Name)
		}
	}

	if r.redirectError = nil; r.redirectsStale {
		err := r.redirect(r.plan.config)
		if r.redirectsStale = err != nil; err != nil && !errors.Is(err, unix.ENOENT) { // as for ENODEV above
			r.redirectError = err
			r.log.Error("cannot follow the ports' interfaces", "error", err)
		}
	}
}

// followInterface closes a port's sockets if their interface has gone, and opens new ones
// if an interface of that name exists. back reports whether it opened any.
func (r *Router) followInterface(i int, link fib.Link) (back bool, err error) {
	config, p := r.plan.config.Ports[i], r.port(i)

	if sockets, ok := p.device.(interface{ Bound() bool }); ok && (link.Index != p.index || !sockets.Bound()) {
		r.log.Warn("the port's interface is gone, or its queues have changed; waiting for one of that name", "port", config.Name)
		old := p.device
		p.device, p.index, r.redirectsStale = port.Absent{}, 0, true
		r.pipeline.replaceDevice(i, p.device)
		if err := old.Close(); err != nil {
			return false, err
		}
	}
	if p.index != 0 || link.Index == 0 {
		return false, nil
	}

	umem, err := newUMEM(config)
	if err != nil {
		return false, err
	}
	opened, err := r.openDevice(r.plan.config, config, link, umem)
	if err == nil {
		p.device, p.index, r.redirectsStale = opened, link.Index, true
		r.pipeline.replaceDevice(i, opened)
	}
	return true, errors.Join(err, umem.Close())
}

// followAliases claims the macvlan interfaces on a port, because the router forwards the
// frames addressed to them. It releases those that have gone.
func (r *Router) followAliases(p *openPort, own string, aliases []fib.Alias) error {
	var errs []error
	maps.DeleteFunc(p.claims, func(name string, release func() error) bool {
		gone := name != own && !slices.ContainsFunc(aliases, func(a fib.Alias) bool { return a.Name == name })
		if gone {
			errs = append(errs, release())
		}
		return gone
	})
	for _, alias := range aliases {
		if p.claims[alias.Name] != nil {
			continue
		}
		err := r.lock(alias.Name)
		if err == nil {
			err = r.claim(p, alias.Name)
		}
		errs = append(errs, err)
	}
	return errors.Join(append(errs, r.unlockUnused())...)
}
