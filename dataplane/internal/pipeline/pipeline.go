//go:build linux

package pipeline

import (
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/link"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// The errors of a pipeline's methods.
var (
	ErrStopped     = errors.New("the router has stopped")
	ErrUnknownPort = errors.New("no such port")
)

// A Pipeline is the packet path of one router. Its methods are safe for concurrent use.
type Pipeline struct {
	clock func() time.Duration
	start func(*stages) // a test steps them by itself

	// mu guards the fields below it. The stages never take it.
	mu      sync.Mutex
	seeds   *rand.Rand
	buffers buffers
	stages  *stages // nil before the first Configure
	capture *account.Capture
	past    stats.Snapshot  // the counters of earlier stages, and of removed links
	last    *stats.Snapshot // once closed
}

// New returns a pipeline with no ports, which [Pipeline.Configure] starts.
func New(seed uint64) *Pipeline {
	return &Pipeline{
		clock: func() time.Duration { return microengine.Clock(time.Now()) },
		start: (*stages).start,
		seeds: rand.New(rand.NewPCG(seed, 0)),
	}
}

// SetRate changes a port's rate until the next Configure, and 0 pauses the port. If it
// fails, nothing has changed.
func (p *Pipeline) SetRate(name string, rate aqm.Rate) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()

	l, err := p.link(name)
	if err != nil {
		return err
	}
	p.stages.betweenBatches(func() {
		// The buffers come first, since there is no way back for a port that had no rate.
		capacities := p.stages.capacities()
		capacities[l.Index] = capacities[l.Index].Max(l.CapacityAt(rate))
		if err = p.buffers.provide(p.stages.Setup, capacities); err == nil {
			err = l.SetRate(rate, p.clock())
		}
	})
	return err
}

func (p *Pipeline) link(name string) (*link.Link, error) {
	if p.last != nil {
		return nil, ErrStopped
	}
	i := slices.IndexFunc(p.stages.links, func(l *link.Link) bool { return l.Port.Name == name })
	if i < 0 {
		return nil, ErrUnknownPort
	}
	return p.stages.links[i], nil
}

// SetDevice gives port i another device. When it returns, no stage uses the old one.
func (p *Pipeline) SetDevice(i int, device port.Port) {
	p.mu.Lock()
	defer p.mu.Unlock()

	p.stages.betweenBatches(func() {
		for n, r := range p.stages.owner(i).receivers {
			r.byPort[i].RxQueue = device.RxQueue(n)
		}
		p.stages.links[i].SetDevice(device)
	})
}

// Wake has every stage look again at what it waits for. Call it when the forwarding table
// has changed, or a device has new descriptors.
func (p *Pipeline) Wake() {
	p.mu.Lock()
	defer p.mu.Unlock()

	for _, engine := range p.stages.engines {
		engine.Wake()
	}
}

// AwaitSteps returns once every stage has been seen between two steps. It does not return
// while one is stuck.
func (p *Pipeline) AwaitSteps() {
	p.mu.Lock()
	defer p.mu.Unlock()

	if p.stages != nil {
		for _, engine := range p.stages.engines {
			engine.Do(func() {})
		}
	}
}

// Rates returns each port's latest rate other than a pause.
func (p *Pipeline) Rates() (byPort []aqm.Rate) {
	p.mu.Lock()
	defer p.mu.Unlock()

	for _, l := range p.stages.links {
		byPort = append(byPort, l.Port.Rate)
	}
	return byPort
}

// StartCapture copies frames to a capture, until StopCapture. There can be one at a time.
func (p *Pipeline) StartCapture(c *account.Capture) error {
	p.mu.Lock()
	defer p.mu.Unlock()

	if _, err := p.link(c.Port); err != nil && (c.Port != "" || errors.Is(err, ErrStopped)) {
		return err
	}
	if p.capture != nil {
		return errors.New("another capture is running")
	}
	p.capture = c
	p.stages.setCapture(c)
	return nil
}

// StopCapture ends the capture.
func (p *Pipeline) StopCapture() {
	p.mu.Lock()
	defer p.mu.Unlock()

	p.capture = nil
	p.stages.setCapture(nil)
}

// Close stops the stages, and frees the packets that are left.
func (p *Pipeline) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()

	if p.last != nil {
		return nil
	}
	var err error
	if p.last = new(stats.Snapshot); p.stages != nil {
		err = p.stages.halt()
		*p.last = p.snapshot()
	}
	return errors.Join(err, p.buffers.close())
}
