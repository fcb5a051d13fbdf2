package sim

import (
	"math/rand/v2"
	"time"

	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/internal/traffic"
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
	agenda  *traffic.Agenda
}

type source struct {
	traffic.Source
	flow        *scenario.Flow
	start, stop time.Duration
	random      *rand.Rand

	packetsLeft, part int // of the current message
}

func newEmitter(job Job) *emitter {
	e := new(emitter)
	for i := range job.Scenario.Flows {
		flow := &job.Scenario.Flows[i]
		start, stop := job.Scenario.Span(flow)
		random := job.random(forPackets, i, 0)
		for _, times := range flow.Sources(stop-start, func(j int) *rand.Rand { return job.random(forTimes, i, j) }) {
			e.sources = append(e.sources, source{Source: times, flow: flow, start: start, stop: stop, random: random})
		}
	}
	e.agenda = traffic.NewAgenda(len(e.sources))
	for i := range e.sources {
		e.schedule(i)
	}
	return e
}

func (e *emitter) schedule(i int) {
	s := &e.sources[i]
	if next := s.Next(); next < s.stop-s.start {
		e.agenda.Set(i, s.start+next)
	} else {
		e.agenda.Set(i, traffic.Never)
	}
}

// fill appends emissions until the batch is full or the sources have stopped.
func (e *emitter) fill(batch []emission) []emission {
	for len(batch) < cap(batch) {
		i, at := e.agenda.First()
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
