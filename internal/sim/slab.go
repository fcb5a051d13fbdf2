package sim

// A slab holds items by index, and reuses the places of those that are freed. Index 0 is
// never handed out.
type slab[T any] struct {
	items []T
	spare []uint32
}

// add stores an item, and returns its index. Pointers to the others do not survive it.
func (s *slab[T]) add(item T) uint32 {
	if len(s.spare) == 0 {
		s.items = append(s.items, make([]T, max(2-len(s.items), 1))...)
		s.spare = append(s.spare, uint32(len(s.items)-1))
	}
	i := s.spare[len(s.spare)-1]
	s.spare = s.spare[:len(s.spare)-1]
	s.items[i] = item
	return i
}

func (s *slab[T]) free(i uint32) { s.spare = append(s.spare, i) }
