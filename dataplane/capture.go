//go:build linux

package dataplane

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// An Event is what happened to a captured frame.
type Event uint8

// The events. A frame that is dropped has been received first.
const (
	Received = Event(account.Received)
	Sent     = Event(account.Sent)
	Dropped  = Event(account.Dropped)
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

// Capture calls handle with the frames that pass, in batches and about in order
// of time, until the context ends or handle fails. It returns how many it missed
// because handle was too slow. There can be one capture at a time.
func (r *Router) Capture(ctx context.Context, filter CaptureFilter, handle func([]Captured) error) (missed uint64, err error) {
	const poll = 2 * time.Millisecond

	c := &account.Capture{Port: filter.Port, DroppedOnly: filter.DroppedOnly}
	if err := r.pipeline.StartCapture(c); errors.Is(err, ErrUnknownPort) {
		return 0, errors.New("the router has no port " + filter.Port)
	} else if err != nil {
		return 0, err
	}
	defer func() {
		r.pipeline.StopCapture()
		missed = c.Missed.Load()
	}()

	for {
		select {
		case <-ctx.Done():
			return 0, handle(collect(c))
		case <-r.stop:
			return 0, cmp.Or(handle(collect(c)), ErrStopped)
		case <-time.After(poll):
			if err := handle(collect(c)); err != nil {
				return 0, err
			}
		}
	}
}

func collect(c *account.Capture) (batch []Captured) {
	wall := time.Now()
	c.Collect(func(r *account.Record) {
		batch = append(batch, Captured{
			Time: wall.Add(r.At - microengine.Clock(wall)), Port: r.Port, Event: Event(r.Event), Reason: r.Reason, Class: r.Class,
			Frame: r.Frame(), Length: r.Length,
		})
	})
	slices.SortStableFunc(batch, func(a, b Captured) int { return a.Time.Compare(b.Time) })
	return batch
}
