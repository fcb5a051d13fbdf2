package fib

import (
	"iter"
	"net/netip"
)

// maxHostNodes bounds the memory for prefixes longer than /24, at 1 KiB a node.
// The nodes above them cannot take more than 64 MiB.
const maxHostNodes = 4096

// A flatTrie finds an IPv4 route with one array access for each byte of the
// address. The compressed trie that it is built from has to count bits and follow
// pointers, and in a large table misses the CPU's cache several times.
type flatTrie struct {
	nodes  []*node // the root first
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

// newFlatTrie takes routes in order, with each before those that it covers.
func newFlatTrie(sorted iter.Seq2[netip.Prefix, *Route]) *flatTrie {
	t := &flatTrie{nodes: []*node{new(node)}, routes: []*Route{noRoute: missing, unknown: nil}}
	entries, hostNodes := map[*Route]entry{}, 0

	for prefix, route := range sorted {
		if entries[route] == noRoute {
			entries[route], t.routes = entry(len(t.routes)), append(t.routes, route)
		}
		at, path, bits := t.nodes[0], prefix.Addr().AsSlice(), prefix.Bits()
		for ; bits > 8; path, bits = path[1:], bits-8 {
			e := &at[path[0]]
			if len(path) == 2 && *e&child == 0 {
				if hostNodes++; hostNodes > maxHostNodes {
					*e = unknown
					break
				}
			}
			at = t.below(e)
		}
		if bits <= 8 {
			fill(at[path[0]:][:1<<(8-bits)], entries[route])
		}
	}
	return t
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
	e := t.nodes[0][address>>24]
	for e&child != 0 {
		address <<= 8
		e = t.nodes[e&^child][address>>24]
	}
	return t.routes[e]
}
