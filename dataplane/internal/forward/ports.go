//go:build linux

package forward

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"slices"

	"github.com/prorata-router/prorata/dataplane/internal/afxdp"
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/kernel"
	"github.com/prorata-router/prorata/dataplane/internal/pipeline"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dataplane/internal/tun"
	"github.com/prorata-router/prorata/internal/config/settings"
)

// Ports are the interfaces that a router has open. They stay open across reloads. The
// methods must be called one at a time, in the router's network namespace.
type Ports struct {
	log     *slog.Logger
	kernel  *kernel.Kernel
	running *pipeline.Pipeline
	routing *Routing
	own     way
	linux   way
	open    map[portKey]*openPort
	locks   locks

	followError error // of the latest attempt, unless it concerns one port
}

// A portKey identifies an open port. The name alone is not enough: while the router
// switches between its own forwarding and the kernel's, an interface is open for both.
type portKey struct {
	name     string
	byKernel bool
}

func keyOf(c settings.Config, p settings.Port) portKey {
	return portKey{name: p.Name, byKernel: c.Forwarding == settings.ForwardingKernel}
}

// An openPort is an interface that the router has opened.
type openPort struct {
	config settings.Port // as it was opened; only its name, its kind and its ring are in force
	device device
	index  int // of the interface that the device is on; zero while it is absent, and for a TUN port

	// claims has, by interface name, the function that gives an interface back to the
	// kernel. It covers the port's own interface and the macvlans on it.
	claims map[string]func() error

	followError error           // of the latest attempt to follow the interface
	logged      map[string]bool // such errors
}

// locks stop other routers from opening the interfaces of these names.
type locks map[string]io.Closer

func (l locks) lock(name string) error {
	if l[name] != nil {
		return nil
	}
	lock, err := kernel.Lock(name)
	if err == nil {
		l[name] = lock
	}
	return err
}

// NewPorts returns a set with no port open, for a pipeline to run.
func NewPorts(log *slog.Logger, k *kernel.Kernel, running *pipeline.Pipeline) *Ports {
	locks := locks{}
	return &Ports{
		log: log, kernel: k, running: running, routing: NewRouting(rand.Uint32()), open: map[portKey]*openPort{}, locks: locks,
		own:   &ownWay{log: log, kernel: k, locks: locks},
		linux: &kernelWay{log: log, running: running},
	}
}

// ways returns the way that a configuration uses, and the other.
func (s *Ports) ways(config settings.Config) (used, unused way) {
	if config.Forwarding == settings.ForwardingKernel {
		return s.linux, s.own
	}
	return s.own, s.linux
}

// of returns the open ports of a configuration.
func (s *Ports) of(config settings.Config) (ports []*openPort) {
	for _, p := range config.Ports {
		ports = append(ports, s.open[keyOf(config, p)])
	}
	return ports
}

// IsOpen reports whether the port's interface is in use, though it may be absent just now.
func (s *Ports) IsOpen(p settings.Port) bool { return s.locks[p.Name] != nil }

// Open returns the devices of a plan's ports, and opens those that are not open already.
// If it fails, CloseAllBut cleans up.
func (s *Ports) Open(plan *Plan) (devices []port.Port, err error) {
	config := plan.Config
	umem, err := newUMEM(slices.DeleteFunc(slices.Clone(config.Ports), func(p settings.Port) bool { return s.open[keyOf(config, p)] != nil })...)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, umem.Close()) }()

	for _, p := range config.Ports {
		name, _ := settings.InterfaceOf(p.Name)
		found := plan.Survey.Interfaces[name]
		if err := s.openPort(config, p, fib.Link{Index: found.Index, MTU: found.MTU}, umem); err != nil {
			return nil, fmt.Errorf("port %s: %w", p.Name, err)
		}
		devices = append(devices, s.open[keyOf(config, p)].device)
	}
	return devices, nil
}

// newUMEM returns the memory that the AF_XDP ports among these will share.
func newUMEM(ports ...settings.Port) (*afxdp.UMEM, error) {
	var rings []int
	for _, p := range ports {
		if p.IO == settings.IOAFXDP && !settings.IsIngress(p) {
			rings = append(rings, p.Ring)
		}
	}
	return afxdp.NewUMEM(rings...)
}

func (s *Ports) openPort(config settings.Config, p settings.Port, link fib.Link, umem *afxdp.UMEM) error {
	key := keyOf(config, p)
	if opened := s.open[key]; opened != nil {
		if opened.config.IO != p.IO && !key.byKernel || opened.config.Ring != p.Ring {
			return errors.New("io and ring cannot change while it is in use (reload without the port, then with it)")
		}
		return nil
	}
	opened := &openPort{config: p, device: port.Absent{}, claims: map[string]func() error{}, logged: map[string]bool{}}
	s.open[key] = opened

	if settings.IsIngress(p) && !key.byKernel { // the pipeline loops it back
		return nil
	}
	if p.IO == settings.IOTUN {
		device, err := tun.Open(p.Name, p.Ring)
		if err == nil {
			opened.device = device
		}
		return err
	}
	way, _ := s.ways(config)
	err := s.locks.lock(p.Name)
	if err == nil {
		err = way.claim(opened)
	}
	if err != nil || link.Index == 0 && !key.byKernel {
		return err
	}
	device, err := way.openDevice(config, opened, link, umem)
	if err == nil {
		opened.device, opened.index = device, link.Index
	}
	return err
}

// Forwarding returns the part of the packet path that decides where a configuration's packets go.
func (s *Ports) Forwarding(config settings.Config, control ControlPlane) pipeline.Forwarding {
	return s.routing.For(config, control)
}

// Install has Linux hand over the packets of a configuration's ports, which are open, and of
// no others.
func (s *Ports) Install(config settings.Config, table *fib.Table) error {
	used, unused := s.ways(config)
	if err := used.install(config, s.of(config), table); err != nil {
		return err
	}
	if err := unused.install(config, nil, table); err != nil { // that way has stopped all the same
		s.log.Error("cannot remove what the other way of forwarding has set up", "error", err)
	}
	return nil
}

// CloseAllBut closes the open ports that a configuration does not list.
func (s *Ports) CloseAllBut(kept settings.Config) error {
	var errs []error
	for key, p := range s.open {
		if slices.Contains(s.of(kept), p) {
			continue
		}
		delete(s.open, key)
		errs = append(errs, p.device.Close())
		for _, release := range p.claims {
			errs = append(errs, release())
		}
	}
	return errors.Join(append(errs, s.unlockUnused())...)
}

// use reports whether an open port has an interface's name, and whether one has claimed it.
func (s *Ports) use(name string) (named, claimed bool) {
	for key, p := range s.open {
		named, claimed = named || key.name == name, claimed || p.claims[name] != nil
	}
	return named, claimed
}

func (s *Ports) unlockUnused() error {
	var errs []error
	for name, lock := range s.locks {
		if named, claimed := s.use(name); !named && !claimed {
			delete(s.locks, name)
			errs = append(errs, lock.Close())
		}
	}
	return errors.Join(errs...)
}

// RemoveStaleRules removes the routing rules that a killed router has left behind. They
// would stop the kernel from forwarding.
func (s *Ports) RemoveStaleRules() error {
	claimed := map[string]bool{}
	for name := range s.locks {
		_, claimed[name] = s.use(name)
	}
	return s.kernel.RemoveStaleRules(claimed)
}
