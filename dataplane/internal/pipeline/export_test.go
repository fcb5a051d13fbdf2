//go:build linux

package pipeline

import (
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/link"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/microengine"
)

const MaxLag, ReceivedSuperPackets = maxLag, receivedSuperPackets

// NewStepped returns a pipeline in virtual time, whose engines do not run until Start.
func NewStepped(now *time.Duration) *Pipeline {
	p := New(1)
	p.clock, p.start = func() time.Duration { return *now }, func(*stages) {}
	return p
}

// Start runs the engines, in real time from now on.
func (p *Pipeline) Start() {
	running := New(1)
	p.clock, p.start = running.clock, running.start
	p.start(p.stages)
}

// Step steps every stage once.
func (p *Pipeline) Step(now time.Duration) (worked bool) {
	for _, s := range p.stages.background.stages {
		worked = s.Step(now) || worked
	}
	for _, s := range p.stages.slots {
		worked = s.Step(now) || worked
	}
	return worked
}

// StepSome steps the first few stages once, and leaves packets between them.
func (p *Pipeline) StepSome(now time.Duration, stages int) {
	for _, s := range p.stages.slots[:min(stages, len(p.stages.slots))] {
		s.Step(now)
	}
}

func (p *Pipeline) Link(i int) *link.Link { return p.stages.links[i] }

// QueueStage returns that of the first worker.
func (p *Pipeline) QueueStage() (microengine.Stage, *account.Counters) {
	q := p.stages.workers[0].queuer
	return q, q.Counters
}

// Classified returns what waits in the first worker's ports, as its queue stage would get it.
func (p *Pipeline) Classified(now time.Duration) (packets []*port.Packet) {
	w := p.stages.workers[0]
	for w.receivers[0].Step(now) && w.classifier.Step(now) {
		continue
	}
	ring := w.classifier.rings[0]
	for packet, ok := ring.Take(); ok; packet, ok = ring.Take() {
		packets = append(packets, packet)
	}
	ring.Release()
	return packets
}
