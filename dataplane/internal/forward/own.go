//go:build linux

package forward

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"

	"github.com/prorata-router/prorata/dataplane/internal/afpacket"
	"github.com/prorata-router/prorata/dataplane/internal/afxdp"
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/kernel"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/linux/shell"
)

// ownWay has the router forward. It keeps the kernel from forwarding what comes in by a
// port, and reads the port's frames itself.
type ownWay struct {
	log    *slog.Logger
	kernel *kernel.Kernel
	locks  locks
}

// claim stops the kernel's forwarding. If the port received before that, the frames in
// between would be forwarded twice.
func (w *ownWay) claim(p *openPort) error { return w.claimInterface(p, p.config.Name) }

// claimInterface claims a port's own interface, or an alias of it.
func (w *ownWay) claimInterface(p *openPort, name string) error {
	release, err := w.kernel.Claim(name, p.config.IO == settings.IOAFPacket)
	if err == nil {
		p.claims[name] = release
	}
	return err
}

func (w *ownWay) openDevice(config settings.Config, p *openPort, link fib.Link, umem *afxdp.UMEM) (device, error) {
	if p.config.IO == settings.IOAFPacket {
		return afpacket.Open(link.Index, p.config.Ring, config.Receivers)
	}
	opened, err := afxdp.Open(umem, afxdp.Interface{Name: p.config.Name, Index: link.Index, MTU: link.MTU}, p.config.Ring, config.Receivers)
	if err != nil {
		return nil, err
	}
	if !opened.Generic() {
		w.log.Info("XDP runs in the driver", "port", p.config.Name, "zero_copy", opened.ZeroCopy())
	}
	for _, warning := range xdpWarnings(p.config.Name, opened) {
		warning.Log(w.log)
	}
	return opened, nil
}

func (w *ownWay) install(config settings.Config, ports []*openPort, table *fib.Table) error {
	for i, p := range ports {
		if err := steer(p.device, table, i, config.Ports[i].Carrier); err != nil {
			return fmt.Errorf("port %s: %w", p.config.Name, err)
		}
	}
	return nil
}

func (w *ownWay) follow(config settings.Config, ports []*openPort, table *fib.Table) error {
	for i, p := range ports {
		if p.followError == nil && !settings.IsIngress(p.config) {
			p.followError = errors.Join(w.followAliases(p, table.Links[i].Aliases), steer(p.device, table, i, config.Ports[i].Carrier))
		}
	}
	return w.kernel.RestoreClaims()
}

// followAliases claims the macvlan interfaces on a port, because the router forwards the
// frames addressed to them. It releases those that have gone.
func (w *ownWay) followAliases(p *openPort, aliases []fib.Alias) error {
	var errs []error
	maps.DeleteFunc(p.claims, func(name string, release func() error) bool {
		gone := name != p.config.Name && !slices.ContainsFunc(aliases, func(a fib.Alias) bool { return a.Name == name })
		if gone {
			errs = append(errs, release())
		}
		return gone
	})
	for _, alias := range aliases {
		if p.claims[alias.Name] != nil {
			continue
		}
		err := w.locks.lock(alias.Name)
		if err == nil {
			err = w.claimInterface(p, alias.Name)
		}
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

// steer tells an AF_XDP port's program which frames to leave to the kernel. The port is
// Links[i] in the table. Other kinds of port need nothing.
func steer(d device, table *fib.Table, i int, c carrier.Carrier) error {
	xdp, ok := d.(*afxdp.Port)
	if !ok {
		return nil
	}
	own := []hdr.MAC{table.Links[i].MAC}
	for _, alias := range table.Links[i].Aliases {
		own = append(own, alias.MAC)
	}
	var shim hdr.EtherType
	if c.Type == carrier.Shim {
		shim = c.EtherType
	}
	return cmp.Or(xdp.Steer(own, shim, table.Local), afxdp.CheckMTU(table.Links[i].MTU))
}

func xdpWarnings(name string, device *afxdp.Port) (warnings []Warning) {
	if device.Generic() {
		warnings = append(warnings, Warning{
			Port:    name,
			Problem: "the driver has no XDP, so the kernel emulates it: that is slower, and super-packets are lost",
			Remedy:  "use afpacket, or switch TSO and GSO off on the senders",
		})
	}
	if device.MissesTags() {
		warnings = append(warnings, Warning{
			Port:    name,
			Problem: "the card takes VLAN tags off, so tagged frames will be routed as the port's own",
			Remedy:  "ethtool --offload " + shell.Quote(name) + " rxvlan off",
		})
	}
	return warnings
}
