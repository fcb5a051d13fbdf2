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
}

// A Cause says why a queue dropped a packet.
type Cause uint8

// The causes of a drop.
const (
	Early    Cause = iota // the trigger asked for it
	Overflow              // the buffer was full
)

// A discipline stores packets and chooses which to drop.
type discipline interface {
	// enqueue takes an arrival. The trigger wants the given share of arrivals
	// dropped.
	enqueue(p *Packet, share float64)

	// dequeue moves the next packet to p. The buffer is not empty.
	dequeue(p *Packet)
}

// disciplines lists the values of Config.Discipline.
var disciplines = []disciplineKind{
	{name: "fifo", triggers: []string{tailTrigger}, build: newRED},
	{name: "red", triggers: []string{redTrigger}, build: newRED},
	{name: "wred", triggers: []string{redTrigger}, build: newWRED},
	{name: "epld", triggers: []string{redTrigger, tailTrigger}, build: newEPLD},
	{name: "epld-path", triggers: []string{redTrigger, tailTrigger}, build: newEPLDPath, gentle: true},
}

type disciplineKind struct {
	name     string
	triggers []string // those it can use, the default first
	gentle   bool     // whether it needs RED's gentle curve
	build    func(parts) discipline
}

// parts is what every discipline is built from.
type parts struct {
	Config
	buffer *buffer
	random *rand.Rand
	drop   func(Packet, Cause)
}

// A Queue is a buffer with a discipline, in front of a shaped link.
//
// Its methods do not allocate, and their cost does not grow with its length
// (except under [AllPackets]). It belongs to one goroutine.
type Queue struct {
	buffer     *buffer
	discipline discipline
	red        *redAverage // nil under the tail trigger
	shaper     shaper
	classes    int
	packet     Packet // passed to the discipline; a local would escape to the heap
}

// New returns an empty queue. It calls drop, from within Enqueue, for each
// packet that it discards: the arrival, or one queued earlier.
func New(config Config, random *rand.Rand, drop func(Packet, Cause)) (*Queue, error) {
	config = config.WithDefaults()
	if err := config.Validate(); err != nil {
		return nil, err
	}
	kind, _ := findDiscipline(config.Discipline)

	q := &Queue{
		buffer:  newBuffer(config.Limit),
		shaper:  newShaper(config.Rate),
		classes: len(config.Loss),
	}
	q.discipline = kind.build(parts{Config: config, buffer: q.buffer, random: random, drop: drop})
	if config.Trigger == redTrigger {
		q.red = newREDAverage(config.RED, config.Rate, kind.gentle)
	}
	return q, nil
}

// Enqueue offers a packet at the time p.Arrival. First call Dequeue with that
// time until it has no more, so that the packet meets the queue as it was
// then. A class or a count out of range is brought into range.
func (q *Queue) Enqueue(p Packet) {
	p.Class = min(max(p.Class, 0), q.classes-1)
	if !(p.Count >= 1) { // NaN too
		p.Count = 1
	}
	p.Count = min(p.Count, MaxCount)

	var idle time.Duration
	if q.buffer.length == 0 {
		idle = q.shaper.idleUntil(p.Arrival)
	}
	var share float64
	if q.red != nil {
		share = q.red.arrive(q.buffer.length, idle)
	}
	q.packet = p
	q.discipline.enqueue(&q.packet, share)
}

// Dequeue returns the next packet if its turn on the link has come by now.
func (q *Queue) Dequeue(now time.Duration) (Packet, bool) {
	if q.buffer.length == 0 || q.shaper.free > now {
		return Packet{}, false
	}
	p := &q.packet
	q.discipline.dequeue(p)
	q.shaper.idleUntil(p.Arrival)
	p.Departure = q.shaper.free
	q.shaper.send(p.Size)
	return *p, true
}

// Next returns when Dequeue will next have a packet, unless the queue is empty.
func (q *Queue) Next() (time.Duration, bool) { return q.shaper.free, q.buffer.length > 0 }

// Stall gives up the link's unused time before t. A caller that fell far
// behind uses it to bound the burst with which it catches up.
func (q *Queue) Stall(t time.Duration) { q.shaper.idleUntil(t) }

// Len returns the number of packets waiting.
func (q *Queue) Len() int { return q.buffer.length }
