//go:build linux

package pipeline

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/link"
	"github.com/prorata-router/prorata/dataplane/internal/match"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

const (
	ringSize = 1024

	never = time.Duration(math.MaxInt64)

	// maxLag is the most time that the router makes up for after it wakes late. It sends
	// that much of a link's time in one burst, and gives up the rest.
	maxLag = 100 * time.Millisecond
)

// A stage is one of the four steps of the packet path: receive, classify, queue or
// transmit.
type stage interface {
	microengine.Stage

	// report adds the stage's counters to a snapshot, and counts the packets
	// that it holds outside the rings as in flight.
	report(*stats.Snapshot)
}

// A worker runs the four stages for a share of the ports. It receives and classifies the
// packets that come in by those ports, and queues and transmits the packets that leave by
// them. If a packet's two ports belong to different workers, it changes workers on the ring
// between classify and queue.
type worker struct {
	receivers   []*receiver
	classifier  *classifier
	queuer      *queuer
	transmitter *transmitter
}

// stages are those of one configuration, with the rings between them and the microengines
// that run them.
type stages struct {
	Setup
	layout
	workers []worker
	rings   []stageRing

	carriers  *carriers
	links     []*link.Link     // by port
	matchers  []*match.Matcher // by port
	labellers []*aqm.Labeller  // by worker; nil on a router that does not label
}

// A stageRing is a ring, and the slots of the stages that fill and empty it.
type stageRing struct {
	name     string
	from, to int
	ring     *port.Ring
}

// makeCounters gives each slot its counters. Stages on one engine share a buffer cache, so
// that the buffer just sent is the next one filled, while it is still in the CPU's cache.
func (s *stages) makeCounters(caches []*port.Cache) {
	var budget account.Budget
	for _, l := range s.links {
		budget = append(budget, &l.SuperPackets)
	}
	for i := range s.slots {
		slot := &s.slots[i]
		slot.counters = account.New(s.Config, caches[slices.Index(s.engines, slot.engine)], budget)
	}
}

// join makes each worker's stages, and the rings between them.
func (s *stages) join() {
	s.workers = make([]worker, s.Config.Workers)
	for i := range s.workers {
		w, at := &s.workers[i], slotsOf(s.Config, i)
		for r := range s.Config.Receivers {
			received := s.newRing(numbered("classify", i+r), at.receive+r, at.classify)
			w.receivers = append(w.receivers, newReceiver(s, i, r, received))
			s.slots[at.receive+r].stage = w.receivers[r]
		}
		var routed []*port.Ring
		for to := range s.workers {
			routed = append(routed, s.newRing(numbered("queue", to*len(s.workers)+i), at.classify, slotsOf(s.Config, to).queue))
		}
		w.classifier = newClassifier(s, at.classify, routed)
		s.slots[at.classify].stage = w.classifier
	}
	for i := range s.workers {
		w, at := &s.workers[i], slotsOf(s.Config, i)
		w.queuer, w.transmitter = newQueuer(s, i), newTransmitter(s, i)
		s.slots[at.queue].stage, s.slots[at.transmit].stage = w.queuer, w.transmitter
	}
}

// newRing returns a ring between two slots.
func (s *stages) newRing(name string, from, to int) *port.Ring {
	ring := microengine.NewRing[*port.Packet](ringSize, s.slots[from].engine, s.slots[to].engine)
	s.rings = append(s.rings, stageRing{name: name, from: from, to: to, ring: ring})
	return ring
}

// numbered returns the name of one of several rings. The first has no number.
func numbered(name string, i int) string {
	if i == 0 {
		return name
	}
	return fmt.Sprint(name, "/", i)
}

// owner returns the worker that a port belongs to.
func (s *stages) owner(port int) *worker { return &s.workers[workerOf(s.Config, port)] }

// linksOf returns the links of a worker's own ports.
func (s *stages) linksOf(worker int) []*link.Link {
	return slices.DeleteFunc(slices.Clone(s.links), func(l *link.Link) bool { return workerOf(s.Config, int(l.Index)) != worker })
}

func (s *stages) capacities() (byPort []link.Capacity) {
	for _, l := range s.links {
		byPort = append(byPort, l.Capacity())
	}
	return byPort
}

// setCapture gives each stage a tap of the capture, or none.
func (s *stages) setCapture(c *account.Capture) {
	for _, slot := range s.slots {
		var tap *account.Tap
		if c != nil {
			_, receiving := slot.stage.(*receiver)
			tap = c.Tap(slices.Index(s.engines, slot.engine), receiving)
		}
		slot.engine.Do(func() { slot.counters.Tap = tap })
	}
}
