//go:build linux

package dataplane

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/prorata-router/prorata/dataplane/internal/afpacket"
	"github.com/prorata-router/prorata/dataplane/internal/afxdp"
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dataplane/internal/tun"
)

// An openPort is an interface that the router has hold of. It outlasts reloads.
type openPort struct {
	io      IO
	ring    int
	device  device
	index   int          // of the Ethernet interface that the device is on; zero while it is absent
	release func() error // gives the interface back to the kernel

	agreed Carrier         // the latest that both ends have been seen to use
	warned map[string]bool // the mismatches and failures that have been logged
}

type device interface {
	port.Port
	io.Closer
}

// findInterfaces fails before anything has been changed if one is missing.
func (r *Router) findInterfaces(config Config) error {
	for _, p := range config.Ports {
		if p.IO == IOTUN {
			continue
		}
		if _, err := r.kernel.Find(p.Name); err != nil {
			return fmt.Errorf("port %s: %w", p.Name, err)
		}
	}
	return nil
}

// openPorts returns the devices of ports, and opens those that are not open already.
func (r *Router) openPorts(ports []Port) (devices []port.Port, err error) {
	umem, err := newUMEM(slices.DeleteFunc(slices.Clone(ports), func(p Port) bool { return r.ports[p.Name] != nil })...)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, umem.Close()) }()

	for _, p := range ports {
		if err := r.open(p, umem); err != nil {
			return nil, fmt.Errorf("port %s: %w", p.Name, err)
		}
		devices = append(devices, r.ports[p.Name].device)
	}
	return devices, nil
}

// newUMEM returns the memory that the AF_XDP ports among these will share.
func newUMEM(ports ...Port) (*afxdp.UMEM, error) {
	var rings []int
	for _, p := range ports {
		if p.IO == IOAFXDP {
			rings = append(rings, p.Ring)
		}
	}
	return afxdp.NewUMEM(rings...)
}

func (r *Router) open(p Port, umem *afxdp.UMEM) (err error) {
	if opened := r.ports[p.Name]; opened != nil {
		if opened.io != p.IO || opened.ring != p.Ring {
			return errors.New("io and ring cannot change while it is in use (reload without the port, then with it)")
		}
		return nil
	}

	opened := &openPort{io: p.IO, ring: p.Ring, release: func() error { return nil }, warned: map[string]bool{}}
	if p.IO == IOTUN {
		opened.device, err = tun.Open(p.Name, p.Ring)
	} else {
		err = r.claim(p, opened, umem)
	}
	if err == nil {
		r.ports[p.Name] = opened
	}
	return err
}

// claim takes an Ethernet interface over from the kernel.
func (r *Router) claim(p Port, opened *openPort, umem *afxdp.UMEM) error {
	link, err := r.kernel.Find(p.Name)
	if err != nil {
		return err
	}
	// The kernel must stop forwarding before the port starts to receive, or the
	// frames in between would be forwarded twice.
	if opened.release, err = r.kernel.Claim(p.Name, p.IO == IOAFPacket); err != nil {
		return err
	}
	if opened.device, err = r.openEthernet(p, link, umem); err != nil {
		return errors.Join(err, opened.release())
	}
	opened.index = link.Index
	return nil
}

func (r *Router) openEthernet(p Port, link fib.Link, umem *afxdp.UMEM) (device, error) {
	if p.IO == IOAFPacket {
		return afpacket.Open(link.Index, p.Ring, r.receivers)
	}
	opened, err := afxdp.Open(umem, afxdp.Interface{Name: p.Name, Index: link.Index, MTU: link.MTU}, p.Ring, r.receivers)
	switch {
	case err != nil:
		return nil, err
	case opened.Generic():
		r.log.Warn("the driver has no XDP, so the kernel emulates it: that is slower, and super-packets are lost",
			"port", p.Name, "remedy", "use afpacket, or switch TSO and GSO off on the senders")
	default:
		r.log.Info("XDP runs in the driver", "port", p.Name, "zero_copy", opened.ZeroCopy())
	}
	if opened.MissesTags() {
		r.log.Warn("the card takes VLAN tags off, so tagged frames will be routed as the port's own",
			"port", p.Name, "remedy", "ethtool --offload "+p.Name+" rxvlan off")
	}
	return opened, nil
}

// steer tells an XDP program what is the kernel's, by the table in which this is port i.
func (p *openPort) steer(table *fib.Table, i int) error {
	if xdp, ok := p.device.(*afxdp.Port); ok {
		return cmp.Or(xdp.Steer(table.Links[i].MAC, table.Local), afxdp.CheckMTU(table.Links[i].MTU))
	}
	return nil
}

func (p *openPort) close() error { return errors.Join(p.device.Close(), p.release()) }

// closeUnusedPorts closes those that a reload has removed, or opened in vain.
func (r *Router) closeUnusedPorts() {
	for name, p := range r.ports {
		if r.pipeline != nil && slices.Contains(r.pipeline.config.portNames(), name) {
			continue
		}
		delete(r.ports, name)
		if err := p.close(); err != nil {
			r.log.Error("cannot close a port", "port", name, "error", err)
		}
	}
}
