//go:build linux

package kernel

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/internal/linux"
)

// A routeSet merges the static routes with the kernel's main and local tables. Its table
// has the best route to each prefix. It keeps the other routes too, in case the best one is
// removed.
type routeSet struct {
	routeDecoder
	table fib.Table // only its routes are set

	byValue      map[*fib.Route]*route
	alternatives map[netip.Prefix][]*route // all routes, the best first, of prefixes with any that the table lacks
	ranges       []netip.Prefix            // of the local table, wider than one address
}

// readRoutes reads the kernel's tables whole.
func (m *Mirror) readRoutes(links []fib.Link, interfaces map[int]interfaceState) (*routeSet, error) {
	return linux.Dump(func() (s *routeSet, err error) {
		s = &routeSet{
			routeDecoder: routeDecoder{ports: m.ports, links: links, interfaces: interfaces, shared: map[string]*route{}},
			table:        fib.Table{Routes: new(bart.Table[*fib.Route])},
			byValue:      map[*fib.Route]*route{}, alternatives: map[netip.Prefix][]*route{},
		}
		if s.nexthops, err = m.readNexthops(); err != nil {
			return nil, err
		}
		// The local table comes first, since its ranges hide other routes.
		err = m.readTable(s, unix.RT_TABLE_LOCAL)
		for _, static := range m.statics {
			s.load(static.Prefix, &route{Route: fib.Route{Kind: fib.Forward, Paths: []fib.Path{static.Path}}, rank: rank{origin: staticRoute}})
		}
		err = errors.Join(err, m.readTable(s, unix.RT_TABLE_MAIN))
		s.table.Index()
		return s, err
	})
}

func (m *Mirror) readTable(s *routeSet, table byte) (err error) {
	const tableField = 4 // of struct rtmsg
	for _, family := range []byte{unix.AF_INET, unix.AF_INET6} {
		header := [unix.SizeofRtMsg]byte{0: family, tableField: table}
		failure := m.dump(unix.RTM_GETROUTE, header[:], func(message []byte) {
			if message[0] != family || message[tableField] != table { // a kernel without IPv6 answers with all it has
				return
			}
			if prefix, r := s.decode(message); r != nil {
				s.load(prefix, r)
			}
		})
		if !errors.Is(failure, unix.ENOENT) { // a table exists only once it has had a route
			err = errors.Join(err, failure)
		}
	}
	return err
}

// load adds a route in place, to a table that has not been published yet.
func (s *routeSet) load(prefix netip.Prefix, r *route) {
	if isLocalRange(prefix, r) {
		s.ranges = append(s.ranges, prefix)
	}
	var space [2]*route
	s.retain(r)
	if best := s.store(prefix, insertByRank(s.appendRoutes(space[:0], prefix), r)); best != nil {
		s.table.Routes.Insert(prefix, best)
	}
}

func isLocalRange(prefix netip.Prefix, r *route) bool {
	return r.origin == localTable && r.Kind == fib.Local && !prefix.IsSingleIP()
}

// insertByRank inserts a route behind those that are as good, which is the kernel's order.
func insertByRank(routes []*route, r *route) []*route {
	i := len(routes)
	for i > 0 && r.compare(routes[i-1]) < 0 {
		i--
	}
	return slices.Insert(routes, i, r)
}

// appendRoutes appends all routes to a prefix, the best first.
func (s *routeSet) appendRoutes(list []*route, prefix netip.Prefix) []*route {
	if routes, ok := s.alternatives[prefix]; ok {
		return append(list, routes...)
	}
	if only, ok := s.table.Routes.Get(prefix); ok {
		return append(list, s.byValue[only])
	}
	return list
}

// store notes the routes to a prefix, and returns the one for the table, if any.
func (s *routeSet) store(prefix netip.Prefix, routes []*route) (best *fib.Route) {
	// The kernel looks at the local table first, so a longer prefix within a range of
	// local addresses does not count.
	hidden := slices.ContainsFunc(s.ranges, func(local netip.Prefix) bool { return local.Bits() <= prefix.Bits() && local.Contains(prefix.Addr()) })
	if i := slices.IndexFunc(routes, func(r *route) bool { return !r.dead && (!hidden || r.Kind == fib.Local) }); i >= 0 {
		best = &routes[i].Route
	}
	if len(routes) > 1 || len(routes) == 1 && best == nil {
		s.alternatives[prefix] = slices.Clone(routes)
	} else {
		delete(s.alternatives, prefix)
	}
	return best
}

func (s *routeSet) retain(r *route) {
	if r.users++; r.users == 1 {
		s.shared[r.key], s.byValue[&r.Route] = r, r
	}
}

func (s *routeSet) release(r *route) {
	if r.users--; r.users == 0 {
		delete(s.shared, r.key)
		delete(s.byValue, &r.Route)
	}
}

// apply applies a route notification. A notification can be older than the last dump, so
// the change may be known already.
//
// It returns false if the outcome is in doubt, as among routes of equal metric. The
// tables must then be read again, which is the one way to be right without imitating
// the kernel's rules.
func (s *routeSet) apply(header unix.NlMsghdr, message []byte) (certain bool) {
	prefix, r := s.decode(message)
	if r == nil {
		return true
	}
	routes, added := s.appendRoutes(nil, prefix), header.Type == unix.RTM_NEWROUTE
	equal := slices.DeleteFunc(slices.Clone(routes), func(other *route) bool { return other.rank != r.rank })
	known := slices.Equal(equal, []*route{r})

	switch {
	case added && known, !added && len(equal) == 0:
		return true
	case isLocalRange(prefix, r) || len(equal) > 1:
		return false
	case known, len(equal) == 1 && added && header.Flags&(unix.NLM_F_REPLACE|unix.NLM_F_EXCL) != 0:
		routes = slices.DeleteFunc(routes, func(other *route) bool { return other == equal[0] })
		defer s.release(equal[0])
	case len(equal) == 1:
		return false
	}
	if added {
		s.retain(r)
		routes = insertByRank(routes, r)
	}
	s.table.Set(prefix, s.store(prefix, routes))
	return true
}

// applyNexthop is apply for a nexthop object. When one is removed, the kernel removes the
// routes that use it without a notification.
func (s *routeSet) applyNexthop(header unix.NlMsghdr, attrs []byte) (certain bool) {
	id := integer(attribute(attrs, unix.NHA_ID))
	if header.Type == unix.RTM_NEWNEXTHOP && bytes.Equal(s.nexthops[id], attrs) {
		return true
	}
	if s.nexthops[id] = slices.Clone(attrs); header.Type == unix.RTM_DELNEXTHOP {
		delete(s.nexthops, id)
	}
	for _, r := range s.byValue {
		if r.nexthop == id || r.nexthop != 0 && inGroup(s.nexthops[r.nexthop], id) {
			return false
		}
	}
	return true
}

// usesInterface reports whether any route depends on an interface.
func (s *routeSet) usesInterface(index int) bool {
	for _, r := range s.byValue {
		if slices.Contains(r.interfaces, index) {
			return true
		}
	}
	return false
}
