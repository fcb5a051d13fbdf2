package dataplane

import (
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// The stages, in a packet's order.
const (
	receiveStage = iota
	classifyStage
	queueStage
	transmitStage
	stageCount
)

const (
	ringSize = 1024

	// maxLag is how far the router catches up after a late wake-up. It then
	// sends that much of a link's time in one burst.
	maxLag = 100 * time.Millisecond
)

// A controlPlane is what the stages need of the kernel.
type controlPlane interface {
	Table() *fib.Table
	Resyncs() uint64
	Resolve(fib.NextHop) // may block
	Deliver(hdr.IP) bool
}

// A stage is one of the four.
type stage interface {
	microengine.Stage

	// report adds the stage's counters to a snapshot, and counts the packets
	// that it holds outside the rings as in flight.
	report(*stats.Snapshot)
}

// A pipeline is the stages, the rings between them, and the engines under them.
type pipeline struct {
	config  Config
	ports   []port.Port
	control controlPlane

	stages  [stageCount]stage
	engines [stageCount]*microengine.Engine // all the same one, when fused
	joints  []joint
	pool    *port.Pool

	resolver       *resolver
	resolverEngine *microengine.Engine
}

// A joint is a ring and the stage that fills it. The next stage empties it.
type joint struct {
	name string
	from int
	ring *port.Ring
}

func newPipeline(config Config, ports []port.Port, control controlPlane, seed uint64) (*pipeline, error) {
	p := &pipeline{config: config, ports: ports, control: control}
	err := p.makeEngines()
	if err == nil {
		err = p.makeStages(seed)
	}
	if err != nil {
		return nil, errors.Join(err, p.close())
	}
	return p, nil
}

func (p *pipeline) makeEngines() (err error) {
	for i := range p.engines {
		if i > 0 && p.config.Layout.resolve() == LayoutFused {
			p.engines[i] = p.engines[0]
		} else if p.engines[i], err = microengine.New(p.config.BusyPoll); err != nil {
			return err
		}
	}
	p.resolverEngine, err = microengine.New(false)
	return err
}

func (p *pipeline) makeStages(seed uint64) error {
	received := p.join("classify", receiveStage, ringSize)
	routed := p.join("queue", classifyStage, ringSize)
	served := make([]*port.Ring, len(p.ports))
	for i, out := range p.config.Ports {
		served[i] = p.join("transmit/"+out.Name, queueStage, transmitRingSize(out, smallestFrame))
	}
	requests := microengine.NewRing[fib.NextHop](ringSize, p.engines[classifyStage], p.resolverEngine)

	// Stages on one engine share a cache, so that a buffer just sent is the
	// next one filled, while it is still warm.
	pool, err := newPool(p.config, p.control.Table())
	if err != nil {
		return err
	}
	p.pool = pool
	var ledgers [stageCount]ledger
	for i, engine := range p.engines {
		cache := pool.NewCache()
		if i > 0 && engine == p.engines[i-1] {
			cache = ledgers[i-1].cache
		}
		ledgers[i] = ledger{ports: newCounters(p.config), cache: cache}
	}

	carriers, err := newCarriers(p.config)
	if err != nil {
		return err
	}
	classifier := newClassifier(p.config, ledgers[classifyStage], p.control, requests, received, routed)
	if classifier.labeller, err = newLabeller(p.config, rand.New(rand.NewPCG(seed, classifyStage))); err != nil {
		return err
	}
	queuer, err := newQueuer(p.config, ledgers[queueStage], pool, routed, served, rand.New(rand.NewPCG(seed, queueStage)))
	if err != nil {
		return err
	}
	p.stages = [stageCount]stage{
		newReceiver(ledgers[receiveStage], p.ports, carriers, received),
		classifier,
		queuer,
		newTransmitter(ledgers[transmitStage], p.ports, carriers, served, rand.New(rand.NewPCG(seed, transmitStage))),
	}
	p.resolver = &resolver{control: p.control, requests: requests}
	return nil
}

func (p *pipeline) join(name string, from, size int) *port.Ring {
	ring := microengine.NewRing[*port.Packet](size, p.engines[from], p.engines[from+1])
	p.joints = append(p.joints, joint{name: name, from: from, ring: ring})
	return ring
}

// eachEngine calls f for each engine with the range of stages that it runs,
// from the end of the pipeline to its start.
func (p *pipeline) eachEngine(f func(engine *microengine.Engine, first, last int)) {
	for last := stageCount - 1; last >= 0; {
		first := slices.Index(p.engines[:], p.engines[last])
		f(p.engines[last], first, last)
		last = first - 1
	}
}

func (p *pipeline) start() {
	p.resolverEngine.Start(p.resolver)
	p.eachEngine(func(engine *microengine.Engine, first, last int) {
		var stages []microengine.Stage
		for _, s := range p.stages[first : last+1] {
			stages = append(stages, s)
		}
		engine.Start(stages...)
	})
}

func (p *pipeline) tableChanged() { p.engines[classifyStage].Wake() }

func (p *pipeline) close() error {
	var errs []error
	for _, engine := range append(p.engines[:], p.resolverEngine) {
		if engine != nil {
			errs = append(errs, engine.Close())
		}
	}
	if p.pool != nil {
		errs = append(errs, p.pool.Close())
	}
	return errors.Join(errs...)
}
