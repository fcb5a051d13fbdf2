//go:build linux

package microengine

import (
	"math/bits"
	"sync/atomic"
)

// cacheLine is padding between fields that different cores write.
type cacheLine [64]byte

// A Ring is a bounded, lock-free queue from one producer to one consumer.
//
// Only the producer may call Full, Put, Flush and Puts. Only the consumer may
// call Peek, Take, TakeBatch, Release and Takes. Each side works on a private cursor and
// publishes it once a batch, with Flush or Release.
type Ring[T any] struct {
	slots              []T
	producer, consumer *Engine

	_         cacheLine
	put       uint64
	roomUntil uint64 // put may advance to here without a look at released

	_          cacheLine
	taken      uint64
	readyUntil uint64 // taken may advance to here without a look at flushed

	_       cacheLine
	flushed atomic.Uint64

	_        cacheLine
	released atomic.Uint64
	_        cacheLine
}

// NewRing returns a ring of at least size slots. It wakes the consumer's
// engine when items arrive, and the producer's when a full ring gains room.
// Either engine may be nil.
func NewRing[T any](size int, producer, consumer *Engine) *Ring[T] {
	r := &Ring[T]{slots: make([]T, 1<<bits.Len(uint(max(size, 1)-1)))}
	if producer != consumer {
		r.producer, r.consumer = producer, consumer
	}
	return r
}

// Cap returns the number of slots.
func (r *Ring[T]) Cap() int { return len(r.slots) }

// Full reports whether Put would fail.
func (r *Ring[T]) Full() bool {
	if r.put != r.roomUntil {
		return false
	}
	r.roomUntil = r.released.Load() + uint64(len(r.slots))
	return r.put == r.roomUntil
}

// Put adds an item, unless the ring is full. The consumer sees it after Flush.
func (r *Ring[T]) Put(item T) bool {
	if r.Full() {
		return false
	}
	r.slots[r.put&uint64(len(r.slots)-1)] = item
	r.put++
	return true
}

// Flush hands the items put so far to the consumer.
func (r *Ring[T]) Flush() {
	if r.flushed.Load() == r.put {
		return
	}
	r.flushed.Store(r.put)
	if r.consumer != nil {
		r.consumer.Wake()
	}
}

// Puts returns the number of items ever put.
func (r *Ring[T]) Puts() uint64 { return r.put }

// Peek returns the oldest item and leaves it in the ring.
func (r *Ring[T]) Peek() (item T, ok bool) {
	if r.taken == r.readyUntil {
		r.readyUntil = r.flushed.Load()
		if r.taken == r.readyUntil {
			return item, false
		}
	}
	return r.slots[r.taken&uint64(len(r.slots)-1)], true
}

// Take removes the oldest item. The producer can reuse its slot after Release.
func (r *Ring[T]) Take() (item T, ok bool) {
	if item, ok = r.Peek(); ok {
		r.taken++
	}
	return item, ok
}

// TakeBatch is Take for as many items as there are, up to the length of batch. It
// returns how many.
func (r *Ring[T]) TakeBatch(batch []T) int {
	r.readyUntil = r.flushed.Load()
	batch = batch[:min(len(batch), int(r.readyUntil-r.taken))]
	n := copy(batch, r.slots[r.taken&uint64(len(r.slots)-1):])
	copy(batch[n:], r.slots)
	r.taken += uint64(len(batch))
	return len(batch)
}

// Release hands the slots of the items taken so far back to the producer.
func (r *Ring[T]) Release() {
	before := r.released.Load()
	if before == r.taken {
		return
	}
	r.released.Store(r.taken)

	// The load must follow the store: then either the producer has seen the
	// room, or this sees that it filled the ring and may be asleep.
	if r.producer != nil && r.flushed.Load()-before >= uint64(len(r.slots)) {
		r.producer.Wake()
	}
}

// Takes returns the number of items ever taken.
func (r *Ring[T]) Takes() uint64 { return r.taken }
