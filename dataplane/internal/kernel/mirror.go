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

// A Port is an interface, followed by name.
type Port struct {
	Name     string
	NoHeader bool // it carries bare IP packets
	TUN      bool // and is the router's own device
}

// A Static is a route of the router's own. It takes the place of the kernel's
// to the same prefix.
type Static struct {
	Prefix netip.Prefix
	Path   fib.Path
}

// A Scope says what a mirror is to keep.
type Scope struct {
	Ports     []Port
	Statics   []Static
	LinksOnly bool // as when the kernel forwards
}

// A Mirror keeps a table current, for one list of ports.
//
// It applies changes of routes one by one. It reads all routes again when reports have
// been lost, and when Linux may have changed some without a word, as it does when an
// interface goes down.
type Mirror struct {
	*Kernel
	ports     []Port
	statics   []Static
	linksOnly bool

	// These belong to the goroutine that follows the reports.
	reports    *reports
	links      []fib.Link
	interfaces map[int]interfaceState
	routes     *routeSet

	// ipsecReports have a goroutine of their own, so that a new policy never waits for
	// a long reading of routes. They are nil if there is nothing to follow.
	ipsecReports *reports

	publishing sync.Mutex
	settings   Settings
	table      atomic.Pointer[fib.Table]
	changed    func(links bool)

	stop      chan struct{}
	following sync.WaitGroup
}

// Settings are those of the kernel's that the router follows. It reports no changes of them.
type Settings struct {
	Links                  []fib.LinkSettings // by port
	HashPorts4, HashPorts6 bool
	AvoidFailed4           bool
}

// NewMirror reads the kernel's tables. Follow then keeps them current. Call it in the
// router's network namespace.
func (k *Kernel) NewMirror(scope Scope, settings Settings) (m *Mirror, err error) {
	m = &Mirror{
		Kernel: k, ports: scope.Ports, statics: scope.Statics, linksOnly: scope.LinksOnly,
		settings: settings, changed: func(bool) {}, stop: make(chan struct{}),
	}
	m.table.Store(fib.Empty())

	// Listen first, so that no change falls between the two.
	groups := []int{unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR}
	if !m.linksOnly {
		groups = append(groups, unix.RTNLGRP_NEIGH, unix.RTNLGRP_NEXTHOP,
			unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV4_NETCONF, unix.RTNLGRP_IPV6_NETCONF)
	}
	if m.reports, err = subscribe(unix.NETLINK_ROUTE, ownTablesOnly(), groups...); err != nil {
		return nil, err
	}
	if !m.linksOnly {
		err = m.watchIPsec()
	}
	if err = errors.Join(err, m.refresh(stale{all: true})); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

// Table returns the latest snapshot.
func (m *Mirror) Table() *fib.Table { return m.table.Load() }

// Follow keeps the table current until Close, and calls changed after each
// new snapshot. It says whether the links or the local addresses may differ.
func (m *Mirror) Follow(changed func(links bool)) {
	m.changed = changed
	m.following.Go(m.follow)
	if m.ipsecReports != nil {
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
	m.reports.interrupt()
	if m.ipsecReports == nil {
		m.following.Wait()
		return m.reports.close()
	}
	m.ipsecReports.interrupt()
	m.following.Wait()
	return errors.Join(m.reports.close(), m.ipsecReports.close())
}

// rest waits, and reports false if the mirror is closed meanwhile.
func (m *Mirror) rest(d time.Duration) bool {
	select {
	case <-m.stop:
		return false
	case <-time.After(d):
		return true
	}
}

// retry is the time after a failure to read the kernel's tables.
const retry = time.Second

func (m *Mirror) follow() {
	var what stale
	for {
		var err error
		if !what.all {
			var lost bool
			lost, err = m.reports.read(func(header unix.NlMsghdr, data []byte) { m.handle(&what, header, data) })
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

		// Resting as long as it worked, the mirror never takes a whole core.
		rest := time.Since(began)
		if what = (stale{}); err != nil {
			m.log.Error("cannot read the kernel's tables; forwarding by the old ones", "error", err)
			what.all, rest = true, retry
		}
		if !m.rest(rest) {
			return
		}
	}
}

// refresh reads what is stale, and publishes the table.
func (m *Mirror) refresh(what stale) error {
	if what.all {
		m.reports.discard()
	}
	// Links come first. The kernel reports a link's change before it has removed the
	// routes, but holds a question about links until it has.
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
	if !m.linksOnly && (what.all || what.links || what.neighbours) {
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
	if m.linksOnly {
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
