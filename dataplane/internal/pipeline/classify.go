//go:build linux

package pipeline

import (
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// classifier is the classify stage. Each packet that it passes on has a class, an output
// port and a next hop, and fits the link's MTU. Its forwarder takes the packet through
// these steps, of which the [Output] does all but the second:
//
//  1. The codepoint gives the packet its class (output.go).
//  2. The route gives it a port and a next hop, unless the kernel has (package forward).
//  3. Rules re-mark and meter it, if it came in at an edge (condition.go).
//  4. It is cut into segments or fragments, if it must be (split.go).
//  5. It goes on the ring to its port's queue stage (output.go).
type classifier struct {
	Output
	forwarding Forwarding
	forwarder  Forwarder

	// The current batch. batch[next:end] are still to be done.
	in        merger
	batch     [port.BatchSize]*port.Packet
	next, end int
}

// newClassifier returns a classify stage that reads its worker's receive stages. out has a
// ring to the queue stage of each worker.
func newClassifier(s *stages, slot int, out []*port.Ring) *classifier {
	c := &classifier{Output: newOutput(s, s.slots[slot].counters, out), forwarding: s.Forwarding, in: s.mergeRings(slot)}
	var background microengine.Stage
	if c.forwarder, background = s.Forwarding.NewForwarder(&c.Output, s.background.engine); background != nil {
		s.background.stages = append(s.background.stages, background)
	}
	return c
}

func (c *classifier) Step(now time.Duration) bool {
	c.Now, c.Table = now, c.forwarding.Table()
	passed := c.passBacklog()
	if c.next == c.end {
		c.next, c.end = 0, c.in.take(c.Cache, &c.batch)
	}
	taken, worked := c.forwarder.Forward(c.batch[c.next:c.end])
	c.next += taken
	c.flush()
	c.FlushDrops()
	return passed || worked || taken > 0
}

func (c *classifier) Idle(w *microengine.Wait) { c.forwarder.Idle(w) }

func (c *classifier) report(s *stats.Snapshot) {
	c.Report(s)
	c.rules.report(s)
	s.InFlight += c.in.held() + uint64(c.end-c.next+len(c.backlog)+c.forwarder.Held())
}
