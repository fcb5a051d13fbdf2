package aqm

import (
	"math/rand/v2"
	"time"
)

// MaxCount is the largest virtual count. It stands for a path that has lost
// 99.9% of a class.
const MaxCount = 1024

// A Packet is what a queue knows of a packet. Its bytes stay with the caller.
type Packet struct {
	ID    uint32 // the caller's handle, returned untouched
	Flow  uint32 // a hash that is the same for all packets of a flow
	Class int    // an index into Config.Loss
	Size  int    // bytes on the link

	// Count is the virtual count: how many of the packets that sources sent
	// this one stands for. It is 1 at the edge, and grows with loss.
	Count float64

	Arrival   time.Duration // when it reached the queue, on the caller's clock
	Departure time.Duration // when the link starts to send it; set by Dequeue

	// Message, for "pepd", is the same for packets that are useless unless all
	// of them arrive. It is zero for a packet that stands alone.
	Message     uint64
	EndsMessage bool

	ECN ECN // a queue that marks the packet returns it as CE

	// Segment is the packet's place in a GSO super-packet, counted from 0. Offer
	// the segments in order, all with the same Arrival.
	Segment uint16

	Label float32 // for "surf", from a Labeller
}

// A cacheLine starts each part of a queue that is written for every packet. Queues
// that are made together lie together, and may run on different cores.
type cacheLine [64]byte

// A Cause says why a queue dropped a packet.
type Cause uint8

// The causes of a drop.
const (
	Early    Cause = iota // the trigger or the discipline chose to, with room to spare
	Overflow              // the buffer was full
)

// A Queue is a buffer with a discipline, in front of a shaped link.
//
// Its memory grows with its use, unless [Queue.Reserve] has taken it ahead. The cost of a
// packet does not grow with its length (except under the ideal scheme of "epld", and when
// "fq_codel" overflows). It belongs to one goroutine.
type Queue struct {
	_      cacheLine
	given  Config    // as the caller gave it
	config Config    // with the defaults, at the rate in force
	random rand.Rand // a copy, which draws from the caller's source
	drop   func(Packet, Cause)

	buffer     *buffer
	discipline discipline
	trigger    trigger // nil under tail drop
	marker     marker
	shaper     shaper
	classes    int
	maxCount   float64

	// relay passes the counts of dropped packets on, under a discipline that
	// takes no notice of counts. Routers further along then still know what
	// the sources sent.
	relay []accumulator

	stats []GuaranteeStats // by class; they outlast the discipline

	arrival Packet // passed to the discipline; a local would escape to the heap
}

// New returns an empty queue. It calls drop for each packet that it discards: the
// arrival, or one queued earlier. That happens within Enqueue, and under some
// disciplines also within Dequeue.
func New(config Config, random *rand.Rand, drop func(Packet, Cause)) (*Queue, error) {
	q := &Queue{drop: drop, buffer: new(buffer)}
	if random != nil {
		q.random = *random
	}
	if err := q.Reconfigure(config, 0, nil); err != nil {
		return nil, err
	}
	return q, nil
}

// Reserve takes all the memory that the present limit can need, so that no packet makes the
// queue allocate until the limit is raised or the queue is reconfigured. It costs nothing if
// there is room already, and the memory stays untouched until packets need it.
func (q *Queue) Reserve() {
	q.buffer.reserve()
	q.discipline.reserve()
}

// Limit returns the most packets that may wait, at the rate in force.
func (q *Queue) Limit() int { return q.config.Limit }

func (q *Queue) discard(victim Packet, cause Cause) {
	if q.relay != nil {
		q.relay[victim.Class].add(victim.Count)
	}
	if q.config.Ingress {
		q.shaper.owe(victim.Size)
	}
	q.drop(victim, cause)
}

// Enqueue offers a packet at the time p.Arrival. First call Dequeue with that
// time until it has no more, so that the packet meets the queue as it was
// then. A class or a count out of range is brought into range.
func (q *Queue) Enqueue(p Packet) {
	q.arrival = p
	q.Offer(&q.arrival)
}

// Offer is Enqueue without a copy of the packet, which it may change. A copy of
// fields that have just been written stalls the CPU.
func (q *Queue) Offer(p *Packet) {
	if p.Class < 0 || p.Class >= q.classes {
		p.Class = min(max(p.Class, 0), q.classes-1)
	}
	switch {
	case !(p.Count >= 1): // NaN too
		p.Count = 1
	case p.Count > MaxCount:
		p.Count = MaxCount
	}
	if q.relay != nil {
		q.relay[p.Class].arrive(p.Arrival)
	}

	var idle time.Duration
	if q.buffer.length == 0 {
		idle = q.shaper.idleUntil(p.Arrival)
	}
	var share float64
	if q.trigger != nil && !q.shaper.paused {
		share, q.marker.overloaded = q.trigger.arrive(q.buffer, p.Arrival, idle)
	}
	q.marker.settle(p)
	q.discipline.enqueue(p, share)
}

// Dequeue returns the next packet if its turn on the link has come by now. The
// discipline may drop packets first. If it drops them all, there is none to return.
func (q *Queue) Dequeue(now time.Duration) (Packet, bool) {
	if p := q.Serve(now); p != nil {
		return *p, true
	}
	return Packet{}, false
}

// Serve is Dequeue without a copy. It returns nil for no packet, and what it
// returns is good until the next call of any method.
func (q *Queue) Serve(now time.Duration) *Packet {
	if q.buffer.length == 0 || q.shaper.free > now || q.shaper.paused {
		return nil
	}
	return q.send()
}

func (q *Queue) send() *Packet {
	p := q.discipline.dequeue(q.shaper.free)
	if p == nil {
		return nil
	}
	if q.relay != nil {
		q.relay[p.Class].add(p.Count)
		p.Count = q.relay[p.Class].take(q.maxCount)
	}
	q.shaper.idleUntil(p.Arrival)
	p.Departure = q.shaper.free
	q.shaper.send(p.Size)
	return p
}

// Next returns when Dequeue will next serve the queue, unless it is empty or paused.
func (q *Queue) Next() (time.Duration, bool) {
	return q.shaper.free, q.buffer.length > 0 && !q.shaper.paused
}

// Stall gives up the link's unused time before t. A caller that fell far
// behind uses it to bound the burst with which it catches up.
func (q *Queue) Stall(t time.Duration) { q.shaper.idleUntil(t) }

// Len returns the number of packets waiting.
func (q *Queue) Len() int { return q.buffer.length }
