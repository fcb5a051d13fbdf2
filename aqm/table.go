package aqm

import (
	"math/bits"
	"time"
)

// tableWays is how many places a key can be in.
const tableWays = 4

// A table keeps state for keys that come and go, in bounded memory and time. An
// entry ends when it has not been used for a lifetime. When all of a key's
// places are taken the one unused for longest gives way, so a flood of new keys
// displaces idle entries before busy ones. A table that is under its full size
// doubles instead.
type table[V any] struct {
	sets     [][tableWays]tableEntry[V]
	mostSets int // in sets
	lifetime time.Duration
}

type tableEntry[V any] struct {
	key   uint64 // zero if free
	used  time.Duration
	value V
}

func newTable[V any](entries int, lifetime time.Duration) table[V] {
	sets := (entries + tableWays - 1) / tableWays
	return table[V]{sets: make([][tableWays]tableEntry[V], sets), mostSets: sets, lifetime: lifetime}
}

// newGrowingTable returns a table that starts with one set. The entries must be a power of two.
func newGrowingTable[V any](entries int, lifetime time.Duration) table[V] {
	t := newTable[V](1, lifetime)
	t.mostSets = entries / tableWays
	return t
}

// reserve takes the memory of the full size.
func (t *table[V]) reserve() { t.sets = withCapacity(t.sets, t.mostSets) }

func (t *table[V]) indexOf(key uint64) uint64 {
	const golden = 0x9E3779B97F4A7C15 // spreads keys that count up
	index, _ := bits.Mul64(key*golden, uint64(len(t.sets)))
	return index
}

// grow splits each set in two. The keys of set i belong in 2i or 2i+1, so it works from the end.
func (t *table[V]) grow() {
	half := len(t.sets)
	t.sets = withCapacity(t.sets, 2*half)[:2*half]
	for i := half - 1; i >= 0; i-- {
		set := t.sets[i]
		clear(t.sets[i][:])
		for way, entry := range set {
			if entry.key != 0 {
				t.sets[t.indexOf(entry.key)][way] = entry
			}
		}
	}
}

// find returns the entry of a key, which must not be zero. If there was none it
// makes one, with the zero value. The caller sets used.
func (t *table[V]) find(key uint64, now time.Duration) (entry *tableEntry[V], found bool) {
	set := &t.sets[t.indexOf(key)]

	entry = &set[0]
	for i := range set {
		candidate := &set[i]
		if candidate.key == key {
			if now-candidate.used <= t.lifetime {
				return candidate, true
			}
			entry = candidate
			break
		}
		if entry.key != 0 && (candidate.key == 0 || candidate.used < entry.used) {
			entry = candidate
		}
	}
	if entry.key != 0 && now-entry.used <= t.lifetime && len(t.sets) < t.mostSets {
		t.grow()
		return t.find(key, now)
	}
	*entry = tableEntry[V]{key: key, used: now}
	return entry, false
}
