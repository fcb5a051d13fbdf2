package aqm

import (
	"math/bits"
	"time"
)

// tableWays is how many places a key can be in.
const tableWays = 4

// A table keeps state for keys that come and go, in fixed memory and time. An
// entry ends when it has not been used for a lifetime. When all of a key's
// places are taken the one unused for longest gives way, so a flood of new keys
// displaces idle entries before busy ones.
type table[V any] struct {
	sets     [][tableWays]tableEntry[V]
	lifetime time.Duration
}

type tableEntry[V any] struct {
	key   uint64 // zero if free
	used  time.Duration
	value V
}

func newTable[V any](entries int, lifetime time.Duration) table[V] {
	return table[V]{sets: make([][tableWays]tableEntry[V], (entries+tableWays-1)/tableWays), lifetime: lifetime}
}

// find returns the entry of a key, which must not be zero. If there was none it
// makes one, with the zero value. The caller sets used.
func (t *table[V]) find(key uint64, now time.Duration) (entry *tableEntry[V], found bool) {
	const golden = 0x9E3779B97F4A7C15 // spreads keys that count up
	index, _ := bits.Mul64(key*golden, uint64(len(t.sets)))
	set := &t.sets[index]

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
	*entry = tableEntry[V]{key: key, used: now}
	return entry, false
}
