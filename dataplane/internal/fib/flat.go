package fib

import (
	"encoding/binary"
	"net/netip"
)

// maxHostNodes bounds the memory for prefixes longer than /24, at 1 KiB a node.
// The nodes above them cannot take more than 64 MiB.
const maxHostNodes = 4096

// A flatTrie finds an IPv4 route with one array access for the first two bytes of
// the address, and one for each further byte. The compressed trie that it is built from has to count bits and follow
// pointers, and in a large table misses the CPU's cache several times.
type flatTrie struct {
	root   [1 << 16]entry
	nodes  []*node
	routes []*Route
}

type node [256]entry

// An entry is an index into routes or, with the child bit, into nodes.
type entry uint32

const (
	child   entry = 1 << 31
	noRoute entry = 0
	unknown entry = 1 // there was no node to spare
)

// A flatBuilder has what a trie needs only while it grows.
type flatBuilder struct {
	*flatTrie
	entries   map[*Route]entry
	hostNodes int
}

func newFlatBuilder() *flatBuilder {
	empty := &flatTrie{routes: []*Route{noRoute: missing, unknown: nil}}
	return &flatBuilder{flatTrie: empty, entries: map[*Route]entry{}}
}

// add takes routes in order, with each before those that it covers.
func (b *flatBuilder) add(prefix netip.Prefix, route *Route) {
	if b.entries[route] == noRoute {
		b.entries[route], b.routes = entry(len(b.routes)), append(b.routes, route)
	}
	address := prefix.Addr().As4()
	at, covered := b.root[binary.BigEndian.Uint16(address[:]):], 16 // the bits that lead to it
	for ; covered < prefix.Bits(); covered += 8 {
		if covered == 24 && at[0]&child == 0 {
			if b.hostNodes++; b.hostNodes > maxHostNodes {
				at[0] = unknown
				return
			}
		}
		at = b.below(&at[0])[address[covered/8]:]
	}
	fill(at[:1<<(covered-prefix.Bits())], b.entries[route])
}

// below returns the node under an entry. A new one inherits the entry's route.
func (t *flatTrie) below(e *entry) *node {
	if *e&child == 0 {
		n := new(node)
		fill(n[:], *e)
		*e, t.nodes = child|entry(len(t.nodes)), append(t.nodes, n)
	}
	return t.nodes[*e&^child]
}

func fill(entries []entry, e entry) {
	for i := range entries {
		entries[i] = e
	}
}

// lookup returns nil if the trie does not know.
func (t *flatTrie) lookup(address uint32) *Route {
	e := t.root[address>>16]
	if e&child != 0 {
		if e = t.nodes[e&^child][uint8(address>>8)]; e&child != 0 {
			e = t.nodes[e&^child][uint8(address)]
		}
	}
	return t.routes[e]
}
