package dataplane

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/prorata-router/prorata/dataplane/internal/afpacket"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dataplane/internal/tun"
)

// An openPort is an interface that the router has hold of. It outlasts reloads.
type openPort struct {
	io      IO
	ring    int
	device  device
	index   int          // of the interface that a packet socket is bound to
	release func() error // gives the interface back to the kernel

	agreed Carrier         // the latest that both ends have been seen to use
	warned map[string]bool // the mismatches that have been logged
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

// open returns a port, which it opens unless it is open already.
func (r *Router) open(p Port) (opened *openPort, err error) {
	if opened = r.ports[p.Name]; opened != nil {
		if opened.io != p.IO || opened.ring != p.Ring {
			return nil, errors.New("io and ring cannot change while it is in use (reload without the port, then with it)")
		}
		return opened, nil
	}

	opened = &openPort{io: p.IO, ring: p.Ring, release: func() error { return nil }, warned: map[string]bool{}}
	if p.IO == IOTUN {
		opened.device, err = tun.Open(p.Name, p.Ring)
	} else {
		err = r.openPacketSocket(p, opened)
	}
	if err != nil {
		return nil, err
	}
	r.ports[p.Name] = opened
	return opened, nil
}

func (r *Router) openPacketSocket(p Port, opened *openPort) (err error) {
	if opened.index, err = r.kernel.Find(p.Name); err != nil {
		return err
	}
	// The kernel must stop forwarding before the port starts to receive, or the
	// frames in between would be forwarded twice.
	if opened.release, err = r.kernel.Claim(p.Name); err != nil {
		return err
	}
	if opened.device, err = afpacket.Open(opened.index, p.Ring); err != nil {
		return errors.Join(err, opened.release())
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
