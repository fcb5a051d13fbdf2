package sim

// A slab holds items by index, and reuses the places of those that are freed. Index 0 is
// never handed out.
//
// It hands out the free places in rotation, so packets that follow each other on a link also
// follow each other in memory. With many flows, a list of free places would scatter them, and
// nearly every packet would miss the CPU's cache.
type slab[T any] struct {
	items  []T
	isUsed []bool
	used   int
	last   int // the place that was handed out last
}

// add stores an item, and returns its index. Pointers to the others do not survive it.
func (s *slab[T]) add(item T) uint32 {
	// With a quarter of the places free, the search is short.
	if s.used++; len(s.items) < 2+s.used+s.used/3 {
		more := 2 + len(s.items)/4
		s.items, s.isUsed = append(s.items, make([]T, more)...), append(s.isUsed, make([]bool, more)...)
	}
	for {
		if s.last++; s.last == len(s.items) {
			s.last = 1
		}
		if !s.isUsed[s.last] {
			s.items[s.last], s.isUsed[s.last] = item, true
			return uint32(s.last)
		}
	}
}

func (s *slab[T]) free(i uint32) {
	s.isUsed[i] = false
	s.used--
}
