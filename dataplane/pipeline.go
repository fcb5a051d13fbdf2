//go:build linux

package dataplane

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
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

	books() *ledger
}

// A station is a stage, and the engine that runs it.
type station struct {
	stage
	engine *microengine.Engine
}

// A pipeline is the stages, the rings between them, and the engines under them,
// for one configuration.
type pipeline struct {
	config  Config
	ports   []port.Port
	control controlPlane
	clock   func() time.Duration

	receivers   []*receiver
	classifier  *classifier
	queuer      *queuer
	transmitter *transmitter
	stations    []station // those, in a packet's order; when fused, the last four share an engine

	joints []joint
	pool   *port.Pool
	jumbo  int // the longest frame that its middle stock holds

	resolver       *resolver
	resolverEngine *microengine.Engine

	// The counters of the pipelines before this one, and of the ports' own
	// drops those that they include and those last read.
	past             stats.Snapshot
	lostBefore, lost []uint64
}

// A joint is a ring, and the stations that fill and empty it.
type joint struct {
	name     string
	from, to int
	ring     *port.Ring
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
		err = p.makePool(before)
	}
	if err == nil {
		err = p.makeStages(seed, before)
	}
	if err != nil {
		return nil, errors.Join(err, p.close())
	}
	return p, nil
}

func (p *pipeline) makeEngines() error {
	var engine *microengine.Engine
	var err error
	for i := range p.config.Receivers + laterStages {
		if i < p.config.Receivers || p.config.layout() == LayoutPipeline {
			if engine, err = microengine.New(p.config.BusyPoll); err != nil {
				return err
			}
		}
		p.stations = append(p.stations, station{engine: engine})
	}
	for i, crew := range p.crews() {
		if cpus := p.config.CPUs; len(cpus) > 0 {
			if err := crew[0].engine.Pin(cpus[i%len(cpus)]); err != nil {
				return fmt.Errorf("pin a microengine: %w", err)
			}
		}
	}
	p.resolverEngine, err = microengine.New(false)
	return err
}

// crews returns the stations by engine.
func (p *pipeline) crews() (crews [][]station) {
	first := 0
	for i, s := range p.stations {
		if i == len(p.stations)-1 || p.stations[i+1].engine != s.engine {
			crews, first = append(crews, p.stations[first:i+1]), i+1
		}
	}
	return crews
}

// join returns a ring between two stations, no smaller than that of the pipeline before.
func (p *pipeline) join(name string, from, to, size int, before *pipeline) *port.Ring {
	if before != nil {
		if i := slices.IndexFunc(before.joints, func(j joint) bool { return j.name == name }); i >= 0 {
			size = max(size, before.joints[i].ring.Cap())
		}
	}
	ring := microengine.NewRing[*port.Packet](size, p.stations[from].engine, p.stations[to].engine)
	p.joints = append(p.joints, joint{name: name, from: from, to: to, ring: ring})
	return ring
}

// makeLedgers returns one for each station. Those on one engine share a cache, so
// that a buffer just sent is the next one filled, while it is still warm.
func (p *pipeline) makeLedgers() (ledgers []ledger) {
	whole := new(atomic.Int32)
	for _, crew := range p.crews() {
		cache := p.pool.NewCache()
		for range crew {
			ledgers = append(ledgers, ledger{
				ports: newCounters(p.config), cache: cache, whole: whole,
				station: len(ledgers), classNames: p.config.classNames(),
			})
		}
	}
	return ledgers
}

func (p *pipeline) makeStages(seed uint64, before *pipeline) error {
	classify, queue, transmit := p.config.Receivers, p.config.Receivers+1, p.config.Receivers+2
	ledgers := p.makeLedgers()
	random := func(stream int) *rand.Rand { return rand.New(rand.NewPCG(seed, uint64(stream))) }
	carriers, errCarriers := newCarriers(p.config)

	var received, served []*port.Ring
	for i := range p.config.Receivers {
		name := "classify"
		if i > 0 {
			name = fmt.Sprint(name, "/", i)
		}
		received = append(received, p.join(name, i, classify, ringSize, before))
		p.receivers = append(p.receivers, newReceiver(ledgers[i], p.ports, carriers, received[i]))
		p.stations[i].stage = p.receivers[i]
	}
	routed := p.join("queue", classify, queue, ringSize, before)
	for _, out := range p.config.Ports {
		served = append(served, p.join("transmit/"+out.Name, queue, transmit, transmitRingSize(out, smallestFrame), before))
	}
	requests := microengine.NewRing[fib.NextHop](ringSize, p.stations[classify].engine, p.resolverEngine)

	labeller, errLabeller := newLabeller(p.config, random(classify))
	queuer, errQueuer := newQueuer(p.config, ledgers[queue], p.pool, routed, served, random(queue))

	p.classifier = newClassifier(p.config, ledgers[classify], p.control, requests, received, routed)
	p.classifier.labeller, p.classifier.salt = labeller, random(len(p.stations)).Uint32()
	p.queuer = queuer
	p.transmitter = newTransmitter(p.config, ledgers[transmit], p.ports, carriers, served, random(transmit))
	p.stations[classify].stage, p.stations[queue].stage, p.stations[transmit].stage = p.classifier, p.queuer, p.transmitter
	p.resolver = &resolver{control: p.control, requests: requests}
	return errors.Join(errCarriers, errLabeller, errQueuer)
}

// engine returns the one that runs a stage.
func (p *pipeline) engine(s stage) *microengine.Engine { return p.stations[s.books().station].engine }

func (p *pipeline) start() {
	p.resolverEngine.Start(p.resolver)
	for _, crew := range p.crews() {
		var stages []microengine.Stage
		for _, s := range crew {
			stages = append(stages, s.stage)
		}
		crew[0].engine.Start(stages...)
	}
}

func (p *pipeline) tableChanged() { p.engine(p.classifier).Wake() }

// plug puts a device in the place of a port's, which the stages have done with
// when it returns.
func (p *pipeline) plug(i int, device port.Port) {
	for n, r := range p.receivers {
		p.engine(r).Do(func() { r.inboxes[i].RxQueue = device.RxQueue(n) })
	}
	p.engine(p.transmitter).Do(func() { p.transmitter.outboxes[i].Port = device })
	p.lostBefore[i] -= p.ports[i].Lost() // the new one counts from zero
	p.ports[i] = device
}

// halt stops the engines. The stages keep what they hold.
func (p *pipeline) halt() error {
	var errs []error
	for _, s := range p.stations {
		errs = append(errs, s.engine.Close())
	}
	if p.resolverEngine != nil {
		errs = append(errs, p.resolverEngine.Close())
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
