//go:build linux

package kernel

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
)

// A Port is an interface that the mirror follows by its name.
type Port struct {
	Name     string
	NoHeader bool // it carries bare IP packets
	TUN      bool // it is a TUN device that the router has opened
}

// A Static is a static route from the configuration. It overrides the kernel's route to the
// same prefix.
type Static struct {
	Prefix netip.Prefix
	Path   fib.Path
}

// A Scope says what a mirror is to keep.
type Scope struct {
	Ports                  []Port
	Statics                []Static
	NoRoutes, NoNeighbours bool // as when the kernel forwards
}

// A Mirror keeps a copy of the kernel's tables up to date, for one list of ports.
//
// It applies route notifications one by one. It reads all routes again if notifications
// have been lost, or if Linux may have changed routes without sending any, as it does when
// an interface goes down.
type Mirror struct {
	*Kernel
	ports                  []Port
	statics                []Static
	noRoutes, noNeighbours bool

	// Only the goroutine that reads the notifications uses these.
	notifications *notifications
	links         []fib.Link
	interfaces    map[int]interfaceState
	routes        *routeSet

	// ipsecNotifications have a goroutine of their own, so that a new policy never waits for
	// a long reading of routes. They are nil if there is nothing to follow.
	ipsecNotifications *notifications

	publishing sync.Mutex
	settings   Settings
	table      atomic.Pointer[fib.Table]
	changed    func(links bool)

	// The result of the latest attempt of each goroutine to read from the kernel.
	tablesError, ipsecError atomic.Pointer[error]

	stop      chan struct{}
	following sync.WaitGroup
}

// Settings are the sysctls that the router's forwarding follows. The kernel sends no
// notifications of them, so the router polls them and calls SetSettings.
type Settings struct {
	Links                  []fib.LinkSettings // by port
	HashPorts4, HashPorts6 bool
	AvoidFailed4           bool
}

// NewMirror reads the kernel's tables. Follow then keeps them current. Call it in the
// router's network namespace.
func (k *Kernel) NewMirror(scope Scope, settings Settings) (m *Mirror, err error) {
	m = &Mirror{
		Kernel: k, ports: scope.Ports, statics: scope.Statics, noRoutes: scope.NoRoutes, noNeighbours: scope.NoNeighbours,
		settings: settings, changed: func(bool) {}, stop: make(chan struct{}),
	}
	m.table.Store(fib.Empty())

	// Subscribe before reading the tables, so that no change is missed in between.
	groups := []int{unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR}
	if !m.noNeighbours {
		groups = append(groups, unix.RTNLGRP_NEIGH)
	}
	if !m.noRoutes {
		groups = append(groups, unix.RTNLGRP_NEXTHOP,
			unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV4_NETCONF, unix.RTNLGRP_IPV6_NETCONF)
	}
	if m.notifications, err = subscribe(unix.NETLINK_ROUTE, ownTablesOnly(), groups...); err != nil {
		return nil, err
	}
	if err = errors.Join(m.watchIPsec(), m.refresh(stale{all: true})); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

// Table returns the latest snapshot.
func (m *Mirror) Table() *fib.Table { return m.table.Load() }

// Err returns why the table is out of date, or nil if it is not. The mirror keeps trying.
func (m *Mirror) Err() error {
	for _, err := range []*error{m.tablesError.Load(), m.ipsecError.Load()} {
		if err != nil && *err != nil {
			return *err
		}
	}
	return nil
}

// Follow keeps the table up to date until Close, and calls changed after each new snapshot.
// The argument says whether the links or the local addresses have changed.
func (m *Mirror) Follow(changed func(links bool)) {
	m.changed = changed
	m.following.Go(m.follow)
	if m.ipsecNotifications != nil {
		m.following.Go(m.followIPsec)
	}
}

// SetSettings puts new settings in the table.
func (m *Mirror) SetSettings(settings Settings) {
	m.publish(func(*fib.Table) { m.settings = settings })
}

// publish makes a new snapshot, from a copy of the latest.
func (m *Mirror) publish(change func(*fib.Table)) {
	m.publishing.Lock()
	defer m.publishing.Unlock()

	old := m.table.Load()
	table := new(*old)
	change(table)
	table.HashPorts4, table.HashPorts6, table.AvoidFailed4 = m.settings.HashPorts4, m.settings.HashPorts6, m.settings.AvoidFailed4
	table.Links = slices.Clone(table.Links)
	for i := range min(len(table.Links), len(m.settings.Links)) {
		table.Links[i].LinkSettings = m.settings.Links[i]
	}
	m.table.Store(table)
	m.changed(!slices.EqualFunc(old.Links, table.Links, sameInterface) || !slices.Equal(old.Local, table.Local))
}

func sameInterface(a, b fib.Link) bool {
	return a.Index == b.Index && a.Up == b.Up && a.MAC == b.MAC && a.MTU == b.MTU && slices.Equal(a.Aliases, b.Aliases)
}

// Close stops the mirror. Its last table stays.
func (m *Mirror) Close() error {
	close(m.stop)
	m.notifications.interrupt()
	if m.ipsecNotifications == nil {
		m.following.Wait()
		return m.notifications.close()
	}
	m.ipsecNotifications.interrupt()
	m.following.Wait()
	return errors.Join(m.notifications.close(), m.ipsecNotifications.close())
}

// pause waits, and reports false if the mirror is closed meanwhile.
func (m *Mirror) pause(d time.Duration) bool {
	select {
	case <-m.stop:
		return false
	case <-time.After(d):
		return true
	}
}

// retryInterval is the wait after a failure to read the kernel's tables.
const retryInterval = time.Second

func (m *Mirror) follow() {
	var what stale
	for {
		var err error
		if !what.all {
			var lost bool
			lost, err = m.notifications.read(func(header unix.NlMsghdr, data []byte) { m.handle(&what, header, data) })
			if errors.Is(err, errInterrupted) {
				return
			}
			if lost {
				m.resyncs.Add(1)
				what.all = true
			}
		}
		if what == (stale{}) && err == nil {
			continue
		}

		began := time.Now()
		err = errors.Join(err, m.refresh(what))
		m.tablesError.Store(new(err))

		// Pause for as long as the refresh took, so that the mirror uses at most half a
		// core.
		pause := time.Since(began)
		if what = (stale{}); err != nil {
			m.log.Error("cannot read the kernel's tables; forwarding by the old ones", "error", err)
			what.all, pause = true, retryInterval
		}
		if !m.pause(pause) {
			return
		}
	}
}

// refresh reads what is stale, and publishes the table.
func (m *Mirror) refresh(what stale) error {
	if what.all {
		m.notifications.discard()
	}
	// Read the links before the routes. The kernel announces a link's change before it has
	// removed the link's routes, but it answers a dump of links only afterwards.
	links := slices.Clone(m.links)
	if what.all || what.links {
		var interfaces map[int]interfaceState
		var err error
		if links, interfaces, err = m.readLinks(); err != nil {
			return fmt.Errorf("read interfaces: %w", err)
		}
		if err := m.refreshRoutes(what.all, links, interfaces); err != nil {
			return fmt.Errorf("read routes: %w", err)
		}
	}
	if !m.noNeighbours && (what.all || what.links || what.neighbours) {
		if err := m.readNeighbours(links); err != nil {
			return fmt.Errorf("read neighbours: %w", err)
		}
	}

	m.links = links
	m.publish(func(table *fib.Table) {
		if ipsec := table.IPsec; m.routes != nil {
			*table = m.routes.table
			table.IPsec = ipsec
		}
		table.Links = links
	})
	return nil
}

// refreshRoutes reads the routes again if it is told to, or if they depend on an
// interface that has changed.
func (m *Mirror) refreshRoutes(all bool, links []fib.Link, interfaces map[int]interfaceState) error {
	if m.noRoutes {
		return nil
	}
	all = all || !slices.EqualFunc(links, m.links, func(a, b fib.Link) bool { return a.Index == b.Index })
	for index, state := range interfaces {
		all = all || state != m.interfaces[index] && m.routes.usesInterface(index)
	}
	if all {
		routes, err := m.readRoutes(links, interfaces)
		if err != nil {
			return err
		}
		m.routes = routes
	}
	m.interfaces, m.routes.interfaces = interfaces, interfaces
	return nil
}

// portOf returns the port of an interface, or fib.NoPort.
func portOf(links []fib.Link, index int) int {
	for port := range links {
		if index != 0 && links[port].Index == index {
			return port
		}
	}
	return fib.NoPort
}
