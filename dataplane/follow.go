//go:build linux

package dataplane

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dataplane/internal/tun"
)

// followLinks moves each port to the interface that has its name now.
func (r *Router) followLinks() {
	table := r.mirror.Table()
	for i, config := range r.pipeline.config.Ports {
		p := r.ports[config.Name]
		var back bool
		var err error

		if device, ok := p.device.(*tun.Port); !ok {
			back, err = r.followEthernet(i, table.Links[i])
		} else if back, err = device.Revive(); back {
			r.pipeline.engine(r.pipeline.owner(i).receivers[0]).Wake()
		}
		if err == nil {
			err = p.steer(table, i)
		}

		switch {
		case errors.Is(err, unix.ENODEV): // it has gone again, and the mirror is about to say so
		case err != nil && !p.warned[err.Error()]:
			p.warned[err.Error()] = true
			r.log.Error("cannot follow the port's interface", "port", config.Name, "error", err)
		case err == nil && back:
			r.log.Info("the port's interface is back", "port", config.Name)
		}
	}
}

// followEthernet closes a port's sockets if their interface has gone, and opens
// new ones if there is another. It reports whether it did the latter.
func (r *Router) followEthernet(i int, link fib.Link) (back bool, err error) {
	config := r.pipeline.config.Ports[i]
	p := r.ports[config.Name]

	if sockets, ok := p.device.(interface{ Bound() bool }); ok && (link.Index != p.index || !sockets.Bound()) {
		r.log.Warn("the port's interface is gone, or its queues have changed; waiting for one of that name", "port", config.Name)
		old := p.device
		p.device, p.index = port.Absent{}, 0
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
	return true, errors.Join(r.kernel.Within(func() error {
		opened, err := r.openEthernet(config, link, umem)
		if err == nil {
			p.device, p.index = opened, link.Index
			r.pipeline.replaceDevice(i, opened)
		}
		return err
	}), umem.Close())
}
