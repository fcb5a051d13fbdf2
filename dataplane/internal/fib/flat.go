package fib

import (
	"encoding/binary"
	"net/netip"

	"github.com/gaissmai/bart"
)

// spareRoutes is how many routes a trie may gain through updates before it is rebuilt. Only
// a rebuild frees the routes that are no longer used.
const spareRoutes = 4096

// A flatTrie finds an IPv4 route with one array access for each of the first three
// bytes of the address. The compressed trie that it is built from has to count bits,
// and in a large table misses the CPU's cache several times.
//
// A trie never changes. An update makes a new one, which shares all unchanged parts.
type flatTrie struct {
	blocks [256]*block
	routes []*Route // later tries may append to it

	entries map[*Route]entry // the index of each route; shared with later tries, and used only by updates
	rebuild int              // the length of routes at which to start afresh
}

// A block is a /8, and has a cell for each /16.
type block [256]cell

type cell struct {
	route *Route // the longest match among prefixes of up to 16 bits
	node  *node  // nil if the /16 has no longer prefixes
}

// A node has an entry for each /24, which is an index into routes.
type node [256]entry

type entry uint32

const (
	inherited entry = 0 // the cell's route
	unknown   entry = 1 // there are prefixes longer than 24 bits, which are rare
)

func newFlatTrie(table *bart.Table[*Route]) *flatTrie {
	t := &flatTrie{routes: []*Route{inherited: nil, unknown: nil}, entries: map[*Route]entry{}}
	empty := new(block) // shared by each /8 without routes
	for i := range t.blocks {
		t.blocks[i], empty[i].route = empty, missing
	}
	ownCell := func(i int) *cell {
		if t.blocks[i>>8] == empty {
			t.blocks[i>>8] = new(*empty)
		}
		return t.cell(i)
	}
	for prefix, route := range table.AllSorted4() { // each comes before those that it covers
		first := slash16(prefix)
		if prefix.Bits() > 16 {
			t.add(ownCell(first), prefix, route)
			continue
		}
		for i := range 1 << (16 - prefix.Bits()) {
			ownCell(first + i).route = route
		}
	}
	t.rebuild = 2*len(t.routes) + spareRoutes
	return t
}

// slash16 returns the number of the first /16 in a prefix, or of the one that it is in.
func slash16(prefix netip.Prefix) int {
	address := prefix.Addr().As4()
	return int(binary.BigEndian.Uint16(address[:]))
}

func (t *flatTrie) cell(i int) *cell { return &t.blocks[i>>8][i&0xFF] }

// add enters a prefix longer than 16 bits, after those that cover it.
func (t *flatTrie) add(c *cell, prefix netip.Prefix, route *Route) {
	if c.node == nil {
		c.node = new(node)
	}
	first := int(prefix.Addr().As4()[2])
	if prefix.Bits() > 24 {
		c.node[first] = unknown
		return
	}
	e, known := t.entries[route]
	if !known {
		e = entry(len(t.routes))
		t.entries[route], t.routes = e, append(t.routes, route)
	}
	for i := range 1 << (24 - prefix.Bits()) {
		c.node[first+i] = e
	}
}

// updated returns the trie of a table that differs from this one's in one prefix.
func (t *flatTrie) updated(changed netip.Prefix, table *bart.Table[*Route]) *flatTrie {
	if len(t.routes) >= t.rebuild {
		return newFlatTrie(table)
	}
	next, first := new(*t), slash16(changed)
	for i := first; i < first+1<<max(16-changed.Bits(), 0); i++ {
		if next.blocks[i>>8] == t.blocks[i>>8] {
			next.blocks[i>>8] = new(*t.blocks[i>>8])
		}
		c, whole := next.cell(i), netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(i >> 8), byte(i)}), 16)

		if changed.Bits() <= 16 {
			if c.route, _ = table.LookupPrefix(whole); c.route == nil {
				c.route = missing
			}
			continue
		}
		c.node = nil
		for prefix, route := range table.Subnets(whole) { // in the same order
			if prefix.Bits() > 16 {
				next.add(c, prefix, route)
			}
		}
	}
	return next
}

// lookup returns the route to an address, or nil if its /24 has longer prefixes. The caller
// must then ask the full table.
func (t *flatTrie) lookup(address uint32) *Route {
	c := &t.blocks[address>>24][uint8(address>>16)]
	if c.node != nil {
		if e := c.node[uint8(address>>8)]; e != inherited {
			return t.routes[e]
		}
	}
	return c.route
}
