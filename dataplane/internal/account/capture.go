//go:build linux

package account

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

const (
	snapLength = 2048
	tapSlots   = 2048 // for each microengine
)

// An Event is what happened to a captured frame.
type Event uint8

// The events.
const (
	Received Event = iota
	Sent
	Dropped
)

// A Capture carries copies of frames from the stages to one reader. A stage never waits for
// the reader: if a ring is full, the frame counts as missed.
type Capture struct {
	Port        string // empty for all
	DroppedOnly bool
	Missed      atomic.Uint64

	rings struct {
		sync.Mutex // the stages never take it
		byEngine   []*microengine.Ring[Record]
	}
}

// A Record is a captured frame.
type Record struct {
	At     time.Duration // on the microengines' clock
	Port   string
	Event  Event
	Reason stats.Reason
	Class  string
	Length int
	kept   int
	bytes  [snapLength]byte
}

// Frame returns a copy of as much of the frame as was kept.
func (r *Record) Frame() []byte { return slices.Clone(r.bytes[:r.kept]) }

// A Tap is one stage's access to a capture.
type Tap struct {
	capture   *Capture
	ring      *microengine.Ring[Record]
	receiving bool
}

// Tap returns the tap for a stage on the microengine of the given number. receiving is set
// for a receive stage.
func (c *Capture) Tap(engine int, receiving bool) *Tap {
	c.rings.Lock()
	defer c.rings.Unlock()

	for len(c.rings.byEngine) <= engine { // a reload can add microengines
		c.rings.byEngine = append(c.rings.byEngine, microengine.NewRing[Record](tapSlots, nil, nil))
	}
	return &Tap{capture: c, ring: c.rings.byEngine[engine], receiving: receiving}
}

// Collect calls each with the frames that wait, one microengine's after another's.
func (c *Capture) Collect(each func(*Record)) {
	c.rings.Lock()
	defer c.rings.Unlock()

	var record Record
	for _, ring := range c.rings.byEngine {
		for range tapSlots {
			var ok bool
			if record, ok = ring.Take(); !ok {
				break
			}
			each(&record)
		}
		ring.Release()
	}
}

// Capture copies a packet to the capture that is running.
func (c *Counters) Capture(p *port.Packet, on uint8, event Event, reason stats.Reason) {
	name, capture, ring := c.Ports[on].Name, c.Tap.capture, c.Tap.ring
	if capture.Port != "" && capture.Port != name || capture.DroppedOnly && event != Dropped {
		return
	}
	if ring.Full() {
		capture.Missed.Add(1)
		return
	}

	r := Record{Port: name, Event: event, Reason: reason, At: microengine.Clock(time.Now())}
	if event == Received {
		r.At = p.Meta.Arrival
	} else if event == Sent || reason.Classified() {
		r.Class = c.classNames[p.Meta.Class]
	}

	frame, room := p.Bytes(), r.bytes[:]
	switch {
	case p.Meta.AtL3:
		hdr.Ethernet(room).Set(hdr.MAC{}, hdr.MAC{}, hdr.IP(frame).EtherType())
		room, r.Length = room[hdr.EthernetLen:], hdr.EthernetLen
	case c.Tap.receiving:
		// The headers that the stage has stripped are still in the buffer.
		stripped := p.Offset() - microengine.Headroom
		frame = p.Prepend(stripped)
		p.Strip(stripped)
	}
	r.kept = r.Length + copy(room, frame)
	r.Length += len(frame) + port.Length(p) - p.Len()
	ring.Put(r)
	ring.Flush()
}
