// Package fifo is a first-in, first-out queue that grows as needed and reuses its memory.
package fifo

// A Queue is empty at first. Pointers to its items do not survive a Push.
type Queue[T any] struct {
	ring       []T // its length is zero or a power of two
	head, size int
}

// Len returns the number of items.
func (q *Queue[T]) Len() int { return q.size }

// At returns an item, counted from the oldest.
func (q *Queue[T]) At(i int) *T { return &q.ring[(q.head+i)&(len(q.ring)-1)] }

// Push adds an item at the end.
func (q *Queue[T]) Push(item T) {
	if q.size == len(q.ring) {
		q.grow()
	}
	*q.At(q.size) = item
	q.size++
}

// Pop removes the oldest item, of which there must be one.
func (q *Queue[T]) Pop() T {
	item := q.At(0)
	q.head++
	q.size--
	return *item
}

func (q *Queue[T]) grow() {
	ring := make([]T, max(2*len(q.ring), 4))
	for i := range q.size {
		ring[i] = *q.At(i)
	}
	q.ring, q.head = ring, 0
}
