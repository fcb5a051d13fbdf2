//go:build linux

package dataplane

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

const (
	snapLength = 2048
	tapSlots   = 2048 // for each microengine
	tapPoll    = 2 * time.Millisecond
)

// An Event is what happened to a captured frame.
type Event uint8

// The events. A frame that is dropped has been received first.
const (
	Received Event = iota
	Sent
	Dropped
)

// A Captured is a copy of a frame.
type Captured struct {
	Time   time.Time
	Port   string
	Event  Event
	Reason stats.Reason // if Dropped
	Class  string       // if it had one by then

	// Frame is its first 2048 bytes. Where a packet had no Ethernet header, as
	// on a TUN port or between two stages, the addresses are zero.
	Frame  []byte
	Length int
}

// A CaptureFilter chooses frames. The zero filter takes all.
type CaptureFilter struct {
	Port        string
	DroppedOnly bool
}

// taps carry frames from the stages to one capture. A stage never waits for the capture: if
// a ring is full, the frame counts as missed.
type taps struct {
	filter CaptureFilter
	missed atomic.Uint64

	mu    sync.Mutex                         // the stages never take it
	rings []*microengine.Ring[captureRecord] // by microengine
}

// A tap is one stage's access to the capture.
type tap struct {
	*taps
	ring      *microengine.Ring[captureRecord]
	receiving bool // the stage is a receive stage
}

// ringOf returns a microengine's ring. It makes rings as needed, because a reload can add
// microengines.
func (t *taps) ringOf(engine int) *microengine.Ring[captureRecord] {
	t.mu.Lock()
	defer t.mu.Unlock()

	for len(t.rings) <= engine {
		t.rings = append(t.rings, microengine.NewRing[captureRecord](tapSlots, nil, nil))
	}
	return t.rings[engine]
}

// A captureRecord is a captured frame as it waits in a ring.
type captureRecord struct {
	Captured
	at    time.Duration
	bytes [snapLength]byte
}

// Capture calls handle with the frames that pass, in batches and about in order
// of time, until the context ends or handle fails. It returns how many it missed
// because handle was too slow. There can be one capture at a time.
func (r *Router) Capture(ctx context.Context, filter CaptureFilter, handle func([]Captured) error) (missed uint64, err error) {
	t := &taps{filter: filter}
	if err := r.swapTaps(nil, t); err != nil {
		return 0, err
	}
	defer func() {
		_ = r.swapTaps(t, nil) // fails only if the router has stopped
		missed = t.missed.Load()
	}()

	for {
		select {
		case <-ctx.Done():
			return 0, handle(t.collect())
		case <-r.stop:
			return 0, cmp.Or(handle(t.collect()), ErrStopped)
		case <-time.After(tapPoll):
			if err := handle(t.collect()); err != nil {
				return 0, err
			}
		}
	}
}

func (r *Router) swapTaps(old, next *taps) error {
	r.mu.Lock()
	defer r.mu.Unlock()

	switch {
	case r.last != nil:
		return ErrStopped
	case r.taps != old:
		return errors.New("another capture is running")
	case next != nil && next.filter.Port != "" && !slices.Contains(settings.PortNames(r.pipeline.config), next.filter.Port):
		return errors.New("the router has no port " + next.filter.Port)
	}
	r.taps = next
	r.pipeline.setTaps(next)
	return nil
}

func (p *pipeline) setTaps(t *taps) {
	for _, slot := range p.slots {
		var own *tap
		if t != nil {
			_, receiving := slot.stage.(*receiver)
			own = &tap{taps: t, ring: t.ringOf(slices.Index(p.engines, slot.engine)), receiving: receiving}
		}
		slot.engine.Do(func() { slot.own().tap = own })
	}
}

func (t *taps) collect() (batch []Captured) {
	t.mu.Lock()
	defer t.mu.Unlock()

	wall := time.Now()
	for _, ring := range t.rings {
		for range tapSlots {
			frame, ok := ring.Take()
			if !ok {
				break
			}
			frame.Time = wall.Add(frame.at - microengine.Clock(wall))
			frame.Frame = slices.Clone(frame.bytes[:min(frame.Length, snapLength)])
			batch = append(batch, frame.Captured)
		}
		ring.Release()
	}
	slices.SortStableFunc(batch, func(a, b Captured) int { return a.Time.Compare(b.Time) })
	return batch
}

// capture copies a packet to the capture that is running.
func (c *counters) capture(p *port.Packet, on uint8, event Event, reason stats.Reason) {
	name, ring := c.ports[on].Name, c.tap.ring
	if filter := c.tap.filter; filter.Port != "" && filter.Port != name || filter.DroppedOnly && event != Dropped {
		return
	}
	if ring.Full() {
		c.tap.missed.Add(1)
		return
	}

	t := captureRecord{Captured: Captured{Port: name, Event: event, Reason: reason}, at: clock()}
	if event == Received {
		t.at = p.Meta.Arrival
	} else if event == Sent || reason.Classified() {
		t.Class = c.classNames[p.Meta.Class]
	}

	frame, room := p.Bytes(), t.bytes[:]
	switch {
	case p.Meta.AtL3:
		hdr.Ethernet(room).Set(hdr.MAC{}, hdr.MAC{}, hdr.IP(frame).EtherType())
		room, t.Length = room[hdr.EthernetLen:], hdr.EthernetLen
	case c.tap.receiving:
		// The headers that the stage has stripped are still in the buffer.
		stripped := p.Offset() - microengine.Headroom
		frame = p.Prepend(stripped)
		p.Strip(stripped)
	}
	copy(room, frame)
	t.Length += len(frame)
	ring.Put(t)
	ring.Flush()
}
