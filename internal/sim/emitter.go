package sim

import (
	"iter"
	"math/rand/v2"
	"time"

	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/internal/scenario/traffic"
)

// An emission is a packet as it leaves its source.
type emission struct {
	at          time.Duration
	source      int32 // counted through all flows
	size        int32
	part        uint8 // index in the flow's classes
	endsMessage bool
}

// An emitter merges all sources into one series of packets, in order of time.
type emitter struct {
	sources []source
	events  *traffic.EventQueue
}

type source struct {
	traffic.Source
	flow        *scenario.Flow
	flowIndex   int
	index       int // within its flow
	start, stop time.Duration
	random      *rand.Rand

	packetsLeft, part int // of the current message
}

// isOpenLoop reports whether a flow sends the same packets whatever becomes of them.
func isOpenLoop(f *scenario.Flow) bool { return !f.IsTCP() }

// newEmitter returns the emitter of the flows that are wanted.
func newEmitter(job result.Job, wanted func(*scenario.Flow) bool) *emitter {
	e := new(emitter)
	for i := range job.Scenario.Flows {
		flow := &job.Scenario.Flows[i]
		if !wanted(flow) {
			continue
		}
		start, stop := job.Scenario.Span(flow)
		random := stream(job, forPackets, i, 0)
		for index, times := range flow.Sources(max(stop-start, 1), func(j int) *rand.Rand { return stream(job, forTimes, i, j) }) {
			e.sources = append(e.sources, source{Source: times, flow: flow, flowIndex: i, index: index, start: start, stop: stop, random: random})
		}
	}
	e.events = traffic.NewEventQueue(len(e.sources))
	for i := range e.sources {
		e.schedule(i)
	}
	return e
}

func (e *emitter) schedule(i int) {
	s := &e.sources[i]
	if next := s.Next(); next < s.stop-s.start {
		e.events.Set(i, s.start+next)
	} else {
		e.events.Set(i, traffic.Never)
	}
}

// fill appends emissions until the batch is full or the sources have stopped.
func (e *emitter) fill(batch []emission) []emission {
	for len(batch) < cap(batch) {
		i, at := e.events.First()
		if at == traffic.Never {
			break
		}
		s := &e.sources[i]
		if s.packetsLeft == 0 {
			s.packetsLeft, s.part = s.flow.DrawMessage(s.random)
		}
		s.packetsLeft--
		batch = append(batch, emission{
			at:          at,
			source:      int32(i),
			size:        int32(s.flow.DrawSize(s.random)),
			part:        uint8(s.part),
			endsMessage: s.packetsLeft == 0,
		})
		e.schedule(i)
	}
	return batch
}

// A Packet is one that a job's sources send.
type Packet struct {
	At           time.Duration
	Flow, Source int // the flow's index, and the source's within it
	Part         int // index in the flow's classes
	Size         int
	EndsMessage  bool
}

// Packets returns what the wanted flows send, in order of time. A live run thus
// meets the same packets as a simulated one.
func Packets(j result.Job, wanted func(*scenario.Flow) bool) iter.Seq[Packet] {
	e := newEmitter(j, wanted)
	return func(yield func(Packet) bool) {
		for next := e.fill(make([]emission, 0, 1)); len(next) > 0; next = e.fill(next[:0]) {
			p, s := next[0], &e.sources[next[0].source]
			if !yield(Packet{At: p.at, Flow: s.flowIndex, Source: s.index, Part: int(p.part), Size: int(p.size), EndsMessage: p.endsMessage}) {
				return
			}
		}
	}
}
