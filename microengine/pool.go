//go:build linux

package microengine

import (
	"errors"
	"fmt"
	"math"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// CacheSize is the most packets that a [Cache] keeps to itself. A pool needs
// that many to spare for each of its caches.
const CacheSize = 256

// A Stock is one size class of a pool: a number of buffers of one size.
type Stock struct {
	Bytes int // the longest packet that fits, headroom aside
	Count int
}

// A Pool is a set of packets. Goroutines share it, each through a
// [Cache] of its own. The most recently freed buffer is used first, so memory
// that the load never calls for is never touched.
//
// The buffers are outside Go's heap, where they would count as live and let
// garbage grow to their size.
type Pool[M any] struct {
	packets   []*Packet[M]
	next      []atomic.Uint32 // for a free packet, the one after it on its free list
	freeLists []freeList[M]
}

// A freeList is a lock-free stack of the free packets of one size.
type freeList[M any] struct {
	bytes  int
	blocks []block[M]
	count  uint32        // of the packets in them
	used   atomic.Uint32 // how many of those have ever been taken

	// top holds a packet's id in its low half and a count of changes in its
	// high half, so that a stale compare-and-swap fails even when the same
	// packet is back on top.
	top atomic.Uint64
	_   cacheLine
}

// A block is the packets that one call of Grow has added. Each is set up when it is first taken.
type block[M any] struct {
	packets []Packet[M]
	memory  []byte
	firstID uint32
}

const noPacket = ^uint32(0)

// NewPool returns a pool of the given stocks, which must be in rising order of
// size. Caches serve the first stock, so make it the common one.
func NewPool[M any](stocks ...Stock) (*Pool[M], error) {
	pool := &Pool[M]{freeLists: make([]freeList[M], len(stocks))}
	for i, stock := range stocks {
		pool.freeLists[i].bytes = stock.Bytes
		pool.freeLists[i].top.Store(uint64(noPacket))
		if err := pool.Grow(i, stock.Count); err != nil {
			return nil, errors.Join(err, pool.Close())
		}
	}
	return pool, nil
}

// Close frees the buffers. No packet's bytes may be used afterwards.
func (pool *Pool[M]) Close() error {
	var errs []error
	for i := range pool.freeLists {
		for _, b := range pool.freeLists[i].blocks {
			errs = append(errs, unix.Munmap(b.memory))
		}
		pool.freeLists[i].blocks, pool.freeLists[i].count = nil, 0
	}
	return errors.Join(errs...)
}

// Grow adds buffers to a stock, given by its place among NewPool's arguments. The packets
// that are in use stay as they are. No goroutine may use the pool or its caches meanwhile.
func (pool *Pool[M]) Grow(stock, count int) error {
	s := &pool.freeLists[stock]

	// An odd number of cache lines spreads the buffers' headers over all the
	// sets of the CPU's cache.
	const line = len(cacheLine{})
	stride := ((Headroom+s.bytes+line-1)/line | 1) * line
	if count > math.MaxInt/stride {
		return fmt.Errorf("make %d buffers of %d bytes: more than a program can address on this machine", count, s.bytes)
	}
	memory, err := unix.Mmap(-1, 0, stride*count, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
	if err != nil {
		return fmt.Errorf("make %d buffers of %d bytes: %w", count, s.bytes, err)
	}

	// A long queue that fills for the first time touches thousands of new pages, and their
	// faults would stall the router until its ring overflows. This is only advice, which a
	// kernel without huge pages refuses.
	if stock == 0 {
		_ = unix.Madvise(memory, unix.MADV_HUGEPAGE)
	}

	s.blocks = append(s.blocks, block[M]{packets: make([]Packet[M], count), memory: memory, firstID: uint32(len(pool.packets))})
	s.count += uint32(count)
	pool.packets, pool.next = append(pool.packets, make([]*Packet[M], count)...), append(pool.next, make([]atomic.Uint32, count)...)
	return nil
}

// Packet returns the packet that a cache has given out with this ID.
func (pool *Pool[M]) Packet(id uint32) *Packet[M] { return pool.packets[id] }

// pop moves up to len(ids) packets off a free list and returns how many.
func (pool *Pool[M]) pop(stock int, ids []uint32) int {
	for s := &pool.freeLists[stock]; ; {
		top := s.top.Load()
		n, id := 0, uint32(top)
		for ; n < len(ids) && id != noPacket; n++ {
			ids[n] = id
			id = pool.next[id].Load()
		}
		if n == 0 {
			return pool.takeUnused(stock, ids)
		}
		if s.top.CompareAndSwap(top, nextTop(top, id)) {
			return n
		}
	}
}

// takeUnused is pop for the packets that have never been taken.
func (pool *Pool[M]) takeUnused(stock int, ids []uint32) int {
	s := &pool.freeLists[stock]
	for {
		used := s.used.Load()
		if used >= s.count {
			return 0
		}
		b, first := &s.blocks[0], int(used)
		for i := 1; first >= len(b.packets); i++ {
			first, b = first-len(b.packets), &s.blocks[i]
		}
		ids := ids[:min(len(ids), len(b.packets)-first)]
		if !s.used.CompareAndSwap(used, used+uint32(len(ids))) {
			continue
		}

		stride := len(b.memory) / len(b.packets)
		for n := range ids {
			i := first + n
			ids[n] = b.firstID + uint32(i)
			b.packets[i] = Packet[M]{buffer: b.memory[i*stride : (i+1)*stride : (i+1)*stride], id: ids[n], freeList: uint32(stock)}
			pool.packets[ids[n]] = &b.packets[i]
		}
		return len(ids)
	}
}

// push puts one or more packets on a free list.
func (pool *Pool[M]) push(s *freeList[M], ids []uint32) {
	for i := 1; i < len(ids); i++ {
		pool.next[ids[i]].Store(ids[i-1])
	}
	for {
		top := s.top.Load()
		pool.next[ids[0]].Store(uint32(top))
		if s.top.CompareAndSwap(top, nextTop(top, ids[len(ids)-1])) {
			return
		}
	}
}

func nextTop(top uint64, id uint32) uint64 { return (top>>32+1)<<32 | uint64(id) }

// A Cache is one goroutine's access to a pool. It takes and returns packets in
// bulk, so that most calls touch no shared memory.
type Cache[M any] struct {
	_    cacheLine
	pool *Pool[M]
	lent int
	n    int
	ids  [CacheSize]uint32
}

// NewCache returns an empty cache.
func (pool *Pool[M]) NewCache() *Cache[M] { return &Cache[M]{pool: pool} }

// Lent returns the number of packets taken from this cache, minus the number returned to
// it. The sum over a pool's caches is the number of packets in use.
func (c *Cache[M]) Lent() int { return c.lent }

// Get returns a packet of the given length with zero Meta and stale contents,
// from the smallest stock that can hold it. It returns nil if that stock has
// run out, or if there is none.
func (c *Cache[M]) Get(length int) *Packet[M] {
	id := c.take(length)
	if id == noPacket {
		return nil
	}
	c.lent++
	p := c.pool.packets[id]
	var zero M
	p.Meta, p.contents = zero, p.buffer[Headroom:Headroom+length]
	return p
}

func (c *Cache[M]) take(length int) uint32 {
	freeLists := c.pool.freeLists
	if length <= freeLists[0].bytes {
		if c.n == 0 {
			if c.n = c.pool.pop(0, c.ids[:CacheSize/2]); c.n == 0 {
				return noPacket
			}
		}
		c.n--
		return c.ids[c.n]
	}
	for i := 1; i < len(freeLists); i++ {
		if length <= freeLists[i].bytes {
			id := [1]uint32{noPacket}
			if c.pool.pop(i, id[:]) == 0 {
				break
			}
			return id[0]
		}
	}
	return noPacket
}

// Put returns a packet, from whichever cache it came.
func (c *Cache[M]) Put(p *Packet[M]) {
	c.lent--
	if p.freeList != 0 {
		c.pool.push(&c.pool.freeLists[p.freeList], []uint32{p.id})
		return
	}
	if c.n == CacheSize {
		c.n = CacheSize / 2
		c.pool.push(&c.pool.freeLists[0], c.ids[c.n:])
	}
	c.ids[c.n] = p.id
	c.n++
}
