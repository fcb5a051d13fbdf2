package aqm

// withCapacity returns s with room for n elements. Unlike slices.Grow, it does not write to the new ones.
func withCapacity[T any](s []T, n int) []T {
	if n <= cap(s) {
		return s
	}
	return append(make([]T, 0, n), s...)
}

// pageLen is the number of elements in a page of a sparse array.
const pageLen = 16

// A sparse array takes memory only for the pages that are used. Its elements never move.
type sparse[T any] struct {
	pages    []*[pageLen]T
	reserved bool
}

func newSparse[T any](length int) sparse[T] {
	return sparse[T]{pages: make([]*[pageLen]T, (length+pageLen-1)/pageLen)}
}

func (s *sparse[T]) at(i uint) *T {
	page := &s.pages[i/pageLen]
	if *page == nil {
		*page = new([pageLen]T)
	}
	return &(*page)[i%pageLen]
}

// reserve takes the memory of all pages, and does not write to it.
func (s *sparse[T]) reserve() {
	if s.reserved {
		return
	}
	all := make([][pageLen]T, len(s.pages))
	for i, page := range s.pages {
		if page == nil {
			s.pages[i] = &all[i]
		}
	}
	s.reserved = true
}
