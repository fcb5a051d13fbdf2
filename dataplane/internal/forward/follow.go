//go:build linux

package forward

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/afxdp"
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/nfqueue"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dataplane/internal/tun"
	"github.com/prorata-router/prorata/internal/config/settings"
)

// Follow keeps each port on the interface that has its name, as interfaces are deleted,
// renamed and made again. It gives the running pipeline the new devices.
func (s *Ports) Follow(config settings.Config, table *fib.Table) {
	ports := s.of(config)
	for i, p := range ports {
		if settings.IsIngress(p.config) {
			continue
		}
		var back bool
		switch current := p.device.(type) {
		case *tun.Port:
			back, p.followError = current.Reattach()
		case *nfqueue.Port: // its rules go by the interface's name
			index := table.Links[i].Index
			if p.index != 0 && index != p.index {
				s.log.Warn("the port's interface is gone; waiting for one of that name", "port", p.config.Name)
			}
			back, p.index = index != 0 && index != p.index, index
		default:
			setDevice := func(d device, index int) {
				p.device, p.index = d, index
				s.running.SetDevice(i, d)
			}
			back, p.followError = s.followInterface(config, p, table.Links[i], setDevice)
		}
		if back && p.followError == nil {
			s.running.Wake()
			s.log.Info("the port's interface is back", "port", p.config.Name)
		}
	}

	way, _ := s.ways(config)
	before := fmt.Sprint(s.followError)
	if s.followError = errors.Join(way.follow(config, ports, table), s.unlockUnused()); s.followError != nil && s.followError.Error() != before {
		s.log.Error("cannot follow the ports' interfaces", "error", s.followError)
	}
	for _, p := range ports {
		switch err := p.followError; {
		case errors.Is(err, unix.ENODEV): // it has gone again, and the mirror is about to say so
			p.followError = nil
		case err != nil && !p.logged[err.Error()]:
			p.logged[err.Error()] = true
			s.log.Error("cannot follow the port's interface", "port", p.config.Name, "error", err)
		}
	}
}

// followInterface closes a port's sockets if their interface has gone, and opens new ones
// if an interface of that name exists. back reports whether it opened any.
func (s *Ports) followInterface(config settings.Config, p *openPort, link fib.Link, setDevice func(d device, index int)) (back bool, err error) {
	if sockets, ok := p.device.(interface{ Bound() bool }); ok && (link.Index != p.index || !sockets.Bound()) {
		s.log.Warn("the port's interface is gone, or its queues have changed; waiting for one of that name", "port", p.config.Name)
		old := p.device
		setDevice(port.Absent{}, 0)
		if err := old.Close(); err != nil {
			return false, err
		}
	}
	if p.index != 0 || link.Index == 0 {
		return false, nil
	}

	umem, err := newUMEM(p.config)
	if err != nil {
		return false, err
	}
	way, _ := s.ways(config)
	opened, err := way.openDevice(config, p, link, umem)
	if err == nil {
		setDevice(opened, link.Index)
	}
	return true, errors.Join(err, umem.Close())
}

// Warnings returns those about a configuration's ports that still hold. Each was logged
// when it arose.
func (s *Ports) Warnings(config settings.Config) (all []Warning) {
	if s.followError != nil {
		all = append(all, Warning{Problem: "cannot follow the ports' interfaces: " + s.followError.Error(), Remedy: RunDoctor})
	}
	for _, p := range s.of(config) {
		name := p.config.Name
		if device, ok := p.device.(*afxdp.Port); ok {
			all = append(all, xdpWarnings(name, device)...)
		}
		if p.claims[name] != nil {
			for _, w := range s.kernel.ClaimWarnings(name) {
				all = append(all, Warning{Port: name, Problem: w.Problem, Remedy: w.Remedy})
			}
		}
		if p.followError != nil {
			all = append(all, Warning{Port: name, Problem: "cannot follow the port's interface: " + p.followError.Error(), Remedy: RunDoctor})
		}
	}
	return all
}
