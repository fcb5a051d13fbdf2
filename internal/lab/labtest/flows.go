//go:build linux

package labtest

import (
	"context"
	"time"

	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/scenario/traffic"
)

// A Flow is UDP over IPv4 from one host to another.
type Flow struct {
	From, To  *namespaces.Node
	Codepoint dscp.Codepoint
	Size      int // of a frame
	Sources   []traffic.Source
}

// A Tally is what the hosts counted of a flow.
type Tally struct {
	Sent, Delivered uint64
}

// Loss returns the share of packets lost, or 0 if none was sent.
func (t Tally) Loss() float64 {
	if t.Sent == 0 {
		return 0
	}
	return 1 - float64(t.Delivered)/float64(t.Sent)
}

// Send runs flows for the warm-up and then for the duration, waits for the
// network to drain, and returns their tallies for the duration alone.
func Send(ctx context.Context, flows []Flow, warmUp, duration time.Duration) ([]Tally, error) {
	var (
		streams []namespaces.Stream
		sources []traffic.Source
		owners  []int // of the sources
	)
	for i, flow := range flows {
		streams = append(streams, namespaces.Stream{From: flow.From, To: flow.To, Senders: 1})
		for _, source := range flow.Sources {
			sources, owners = append(sources, source), append(owners, i)
		}
	}
	events := traffic.NewEventQueue(len(sources))
	for i, source := range sources {
		events.Set(i, source.Next())
	}

	// A packet's first byte says whether it counts.
	tallies, payload := make([]Tally, len(flows)), make([]byte, 1<<16)
	g, err := namespaces.NewGenerator(streams, func(a namespaces.Arrival) { tallies[a.Stream].Delivered += uint64(a.Head[0]) })
	if err != nil {
		return nil, err
	}
	defer g.Close()

	for i, at := events.First(); at < warmUp+duration && ctx.Err() == nil; i, at = events.First() {
		events.Set(i, sources[i].Next())
		if !g.Await(ctx, at) {
			continue
		}
		if at >= warmUp {
			payload[0] = 1
			tallies[owners[i]].Sent++
		}
		flow := &flows[owners[i]]
		if err := g.Send(owners[i], 0, uint8(flow.Codepoint)<<2, payload[:flow.Size-namespaces.UDPHeaders]); err != nil {
			return nil, err
		}
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	g.Drain(namespaces.QuietTime)
	return tallies, nil
}
