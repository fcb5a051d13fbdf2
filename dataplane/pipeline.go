package dataplane

import (
	"errors"
	"math"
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

	never = time.Duration(math.MaxInt64)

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

// A pipeline is the stages, the rings between them, and the engines under them,
// for one configuration.
type pipeline struct {
	config  Config
	ports   []port.Port
	control controlPlane
	clock   func() time.Duration

	receiver    *receiver
	classifier  *classifier
	queuer      *queuer
	transmitter *transmitter
	stages      [stageCount]stage // those four

	engines [stageCount]*microengine.Engine // all the same one, when fused
	joints  []joint
	pool    *port.Pool
	jumbo   int // the longest frame that its middle stock holds

	resolver       *resolver
	resolverEngine *microengine.Engine

	// The counters of the pipelines before this one, and of the ports' own
	// drops those that they include and those last read.
	past             stats.Snapshot
	lostBefore, lost []uint64
}

// A joint is a ring and the stage that fills it. The next stage empties it.
type joint struct {
	name string
	from int
	ring *port.Ring
}

// newPipeline returns a pipeline that is not running yet, and has room for all
// that the one before it may hold. That one is nil at the start.
func newPipeline(config Config, ports []port.Port, control controlPlane, seed uint64, before *pipeline) (*pipeline, error) {
	p := &pipeline{
		config: config, ports: ports, control: control, clock: clock,
		lostBefore: make([]uint64, len(ports)), lost: make([]uint64, len(ports)),
	}
	err := p.makeEngines()
	if err == nil {
		p.makeJoints(before)
		err = p.makePool(before)
	}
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

// The first two joints are in front of those stages; then comes one for each port.
const toClassify, toQueue, toTransmit = 0, 1, 2

func (p *pipeline) makeJoints(before *pipeline) {
	join := func(name string, from, size int) {
		if before != nil {
			if i := slices.IndexFunc(before.joints, func(j joint) bool { return j.name == name }); i >= 0 {
				size = max(size, before.joints[i].ring.Cap())
			}
		}
		ring := microengine.NewRing[*port.Packet](size, p.engines[from], p.engines[from+1])
		p.joints = append(p.joints, joint{name: name, from: from, ring: ring})
	}
	join("classify", receiveStage, ringSize)
	join("queue", classifyStage, ringSize)
	for _, out := range p.config.Ports {
		join("transmit/"+out.Name, queueStage, transmitRingSize(out, smallestFrame))
	}
}

func (p *pipeline) makeStages(seed uint64) error {
	// Stages on one engine share a cache, so that a buffer just sent is the
	// next one filled, while it is still warm.
	var ledgers [stageCount]ledger
	for i, engine := range p.engines {
		ledgers[i] = ledger{ports: newCounters(p.config), cache: p.pool.NewCache(), stage: i, classNames: p.config.classNames()}
		if i > 0 && engine == p.engines[i-1] {
			ledgers[i].cache = ledgers[i-1].cache
		}
	}
	received, routed := p.joints[toClassify].ring, p.joints[toQueue].ring
	var served []*port.Ring
	for _, j := range p.joints[toTransmit:] {
		served = append(served, j.ring)
	}
	requests := microengine.NewRing[fib.NextHop](ringSize, p.engines[classifyStage], p.resolverEngine)
	random := func(stage uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, stage)) }

	carriers, errCarriers := newCarriers(p.config)
	labeller, errLabeller := newLabeller(p.config, random(classifyStage))
	queuer, errQueuer := newQueuer(p.config, ledgers[queueStage], p.pool, routed, served, random(queueStage))

	p.receiver = newReceiver(ledgers[receiveStage], p.ports, carriers, received)
	p.classifier = newClassifier(p.config, ledgers[classifyStage], p.control, requests, received, routed)
	p.classifier.labeller, p.classifier.salt = labeller, random(stageCount).Uint32()
	p.queuer = queuer
	p.transmitter = newTransmitter(p.config, ledgers[transmitStage], p.ports, carriers, served, random(transmitStage))
	p.stages = [stageCount]stage{p.receiver, p.classifier, p.queuer, p.transmitter}
	p.resolver = &resolver{control: p.control, requests: requests}
	return errors.Join(errCarriers, errLabeller, errQueuer)
}

func (p *pipeline) ledgers() [stageCount]*ledger {
	return [...]*ledger{&p.receiver.ledger, &p.classifier.ledger, &p.queuer.ledger, &p.transmitter.ledger}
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

// halt stops the engines. The stages keep what they hold.
func (p *pipeline) halt() error {
	var errs []error
	for _, engine := range append(p.engines[:], p.resolverEngine) {
		if engine != nil {
			errs = append(errs, engine.Close())
		}
	}
	return errors.Join(errs...)
}

func (p *pipeline) close() error {
	err := p.halt()
	if p.pool != nil {
		err = errors.Join(err, p.pool.Close())
	}
	return err
}
