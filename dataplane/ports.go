//go:build linux

package dataplane

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/prorata-router/prorata/dataplane/internal/afpacket"
	"github.com/prorata-router/prorata/dataplane/internal/afxdp"
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/kernel"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dataplane/internal/tun"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
)

// A portKey identifies an open port. The name alone is not enough: while the router
// switches between its own forwarding and the kernel's, an interface is open for both.
type portKey struct {
	name     string
	byKernel bool
	bareIP   bool
}

func keyOf(c Config, p Port) portKey {
	return portKey{name: p.Name, byKernel: c.Forwarding == ForwardingKernel, bareIP: p.IO == settings.IOBareIP}
}

// An openPort is an interface that the router has opened. It stays open across reloads.
type openPort struct {
	io     IO
	ring   int
	device device
	index  int // of the interface that the device is on; zero while it is absent, and for a TUN port

	// claims has, by interface name, the function that gives an interface back to the
	// kernel. It covers the port's own interface and the macvlans on it.
	claims map[string]func() error

	qdisc     qdiscDrops
	confirmed Carrier         // the latest carrier that both ends were seen to use
	warned    map[string]bool // the mismatches and failures that have been logged

	mismatch    carrierMismatch
	followError error // of the latest attempt to follow the interface
}

type device interface {
	port.Port
	io.Closer
}

// port returns the running pipeline's port i.
func (r *Router) port(i int) *openPort { return r.ports[keyOf(r.plan.config, r.plan.config.Ports[i])] }

// openPorts returns the devices of a plan's ports, and opens those that are not open already.
func (r *Router) openPorts(next *plan) (devices []port.Port, err error) {
	config := next.config
	umem, err := newUMEM(slices.DeleteFunc(slices.Clone(config.Ports), func(p Port) bool { return r.ports[keyOf(config, p)] != nil })...)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, umem.Close()) }()

	for _, p := range config.Ports {
		found := next.survey.Interfaces[p.Name]
		if err := r.open(config, p, fib.Link{Index: found.Index, MTU: found.MTU}, umem); err != nil {
			return nil, fmt.Errorf("port %s: %w", p.Name, err)
		}
		devices = append(devices, r.ports[keyOf(config, p)].device)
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

// open opens a port, unless it is open already. If it fails, closePorts cleans up.
func (r *Router) open(config Config, p Port, link fib.Link, umem *afxdp.UMEM) error {
	key := keyOf(config, p)
	if opened := r.ports[key]; opened != nil {
		if opened.io != p.IO || opened.ring != p.Ring {
			return errors.New("io and ring cannot change while it is in use (reload without the port, then with it)")
		}
		return nil
	}
	opened := &openPort{io: p.IO, ring: p.Ring, device: port.Absent{}, claims: map[string]func() error{}, warned: map[string]bool{}}
	r.ports[key] = opened

	if p.IO == IOTUN {
		device, err := tun.Open(p.Name, p.Ring)
		if err == nil {
			opened.device = device
		}
		return err
	}
	// The kernel must stop forwarding before the port starts to receive, or the
	// frames in between would be forwarded twice.
	err := r.lock(p.Name)
	if err == nil && !key.byKernel {
		err = r.claim(opened, p.Name)
	}
	if err != nil || link.Index == 0 {
		return err
	}
	device, err := r.openDevice(config, p, link, umem)
	if err == nil {
		opened.device, opened.index = device, link.Index
	}
	return err
}

// lock stops other routers from opening an interface. unlockUnused releases it.
func (r *Router) lock(name string) error {
	if r.locks[name] != nil {
		return nil
	}
	lock, err := kernel.Lock(name)
	if err == nil {
		r.locks[name] = lock
	}
	return err
}

// claim keeps the kernel from forwarding what comes in by a port's interface, or an alias of it.
func (r *Router) claim(p *openPort, name string) error {
	release, err := r.kernel.Claim(name, p.io == IOAFPacket)
	if err == nil {
		p.claims[name] = release
	}
	return err
}

func (r *Router) openDevice(config Config, p Port, link fib.Link, umem *afxdp.UMEM) (device, error) {
	switch {
	case config.Forwarding == ForwardingKernel:
		return afpacket.OpenEgress(afpacket.Interface{Name: p.Name, Index: link.Index, BareIP: p.IO == settings.IOBareIP}, p.Ring)
	case p.IO == IOAFPacket:
		return afpacket.Open(link.Index, p.Ring, config.Receivers)
	}
	opened, err := afxdp.Open(umem, afxdp.Interface{Name: p.Name, Index: link.Index, MTU: link.MTU}, p.Ring, config.Receivers)
	if err != nil {
		return nil, err
	}
	if !opened.Generic() {
		r.log.Info("XDP runs in the driver", "port", p.Name, "zero_copy", opened.ZeroCopy())
	}
	for _, w := range xdpWarnings(p.Name, opened) {
		r.warn(w)
	}
	return opened, nil
}

// redirect installs the nftables rules that hand the router each port's egress traffic.
// Where the router forwards by itself, it removes them.
func (r *Router) redirect(config Config) error {
	var redirects []kernel.Redirect
	for i := 0; config.Forwarding == ForwardingKernel && i < len(config.Ports); i++ {
		p := config.Ports[i]
		redirect := kernel.Redirect{Name: p.Name, BareIP: p.IO == settings.IOBareIP, Matches: kernelMatches(config, p)}
		if egress, ok := r.ports[keyOf(config, p)].device.(*afpacket.Egress); ok {
			redirect.Sink = egress.Sink()
		}
		redirects = append(redirects, redirect)
	}
	return r.kernel.SetRedirects(redirects)
}

// steer tells an AF_XDP port's program which frames to leave to the kernel. The port is
// Links[i] in the table. Other kinds of port need nothing.
func (p *openPort) steer(table *fib.Table, i int, carrier Carrier) error {
	xdp, ok := p.device.(*afxdp.Port)
	if !ok {
		return nil
	}
	own := []hdr.MAC{table.Links[i].MAC}
	for _, alias := range table.Links[i].Aliases {
		own = append(own, alias.MAC)
	}
	var shim hdr.EtherType
	if carrier.Type == CarrierShim {
		shim = carrier.EtherType
	}
	return cmp.Or(xdp.Steer(own, shim, table.Local), afxdp.CheckMTU(table.Links[i].MTU))
}

func (p *openPort) close() error {
	errs := []error{p.device.Close()}
	for _, release := range p.claims {
		errs = append(errs, release())
	}
	return errors.Join(errs...)
}

// closePorts closes the open ports that the configuration kept does not list.
func (r *Router) closePorts(kept Config) error {
	var errs []error
	for key, p := range r.ports {
		if !slices.ContainsFunc(kept.Ports, func(p Port) bool { return keyOf(kept, p) == key }) {
			delete(r.ports, key)
			errs = append(errs, p.close())
		}
	}
	return errors.Join(append(errs, r.unlockUnused())...)
}

func (r *Router) unlockUnused() error {
	var errs []error
	maps.DeleteFunc(r.locks, func(name string, lock io.Closer) bool {
		for key, p := range r.ports {
			if key.name == name || p.claims[name] != nil {
				return false
			}
		}
		errs = append(errs, lock.Close())
		return true
	})
	return errors.Join(errs...)
}

// removeStaleRules removes the routing rules that a killed router has left behind. They
// would stop the kernel from forwarding.
func (r *Router) removeStaleRules() error {
	claimed := map[string]bool{}
	for name := range r.locks {
		claimed[name] = false
		for _, p := range r.ports {
			claimed[name] = claimed[name] || p.claims[name] != nil
		}
	}
	return r.kernel.RemoveStaleRules(claimed)
}
