//go:build linux

package dataplane

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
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

// A controlPlane is what the stages need of the kernel.
type controlPlane interface {
	Table() *fib.Table
	Resyncs() uint64
	Resolve(fib.NextHop) // may block
	Deliver(hdr.IP) bool
}

// A stage is one of the four steps of the packet path: receive, classify, queue or
// transmit.
type stage interface {
	microengine.Stage

	// report adds the stage's counters to a snapshot, and counts the packets
	// that it holds outside the rings as in flight.
	report(*stats.Snapshot)

	// own returns the stage's counters.
	own() *counters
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

// A pipeline is the packet path for one configuration: the stages, the rings between them,
// and the microengines that run them.
type pipeline struct {
	config  Config
	ports   []port.Port
	control controlPlane
	clock   func() time.Duration
	seeds   *rand.Rand

	layout
	workers []worker
	rings   []stageRing

	// All workers share these.
	pool      *port.Pool
	jumbo     int // the size of the pool's jumbo buffers
	carriers  *carriers
	icmpLimit *icmpLimit

	resolver       resolver
	resolverEngine *microengine.Engine

	// past has the counters of earlier pipelines, from before a reload. A port's device
	// also counts the frames that it had no room for. lost is the latest reading of that
	// counter, and lostBefore is the part of it that past already includes.
	past             stats.Snapshot
	lostBefore, lost []uint64

	qdiscDrops []uint64 // by port
}

// A stageRing is a ring, and the slots of the stages that fill and empty it.
type stageRing struct {
	name     string
	from, to int
	ring     *port.Ring
}

// newPipeline returns a pipeline that is not running yet. On a reload, before is the
// running pipeline, and the new one gets room for all of its packets. At the start, before
// is nil.
func newPipeline(config Config, ports []port.Port, control controlPlane, seed uint64, before *pipeline) (*pipeline, error) {
	p := &pipeline{
		config: config, ports: ports, control: control, clock: clock, seeds: rand.New(rand.NewPCG(seed, 0)),
		icmpLimit: new(icmpLimit), resolver: resolver{control: control},
		lostBefore: make([]uint64, len(ports)), lost: make([]uint64, len(ports)), qdiscDrops: make([]uint64, len(ports)),
	}
	if before != nil {
		p.icmpLimit = before.icmpLimit
	}
	err := p.makeEngines(config)
	if err == nil {
		p.resolverEngine, err = microengine.New(false)
	}
	if err == nil {
		p.carriers, err = newCarriers(config)
	}
	if err == nil {
		err = p.makePool(before)
	}
	if err == nil {
		err = p.makeStages(before)
	}
	if err != nil {
		return nil, errors.Join(err, p.close())
	}
	return p, nil
}

// newRandom returns a random source for one user, on a cache line of its own.
func (p *pipeline) newRandom() *rand.Rand {
	source := &padded[rand.PCG](1)[0]
	source.Seed(p.seeds.Uint64(), p.seeds.Uint64())
	return rand.New(source)
}

// newRing returns a ring between two slots. It is at least as large as the ring of the same
// name in the previous pipeline, so that a reload can move all of its packets.
func (p *pipeline) newRing(name string, from, to, size int, before *pipeline) *port.Ring {
	if before != nil {
		if i := slices.IndexFunc(before.rings, func(r stageRing) bool { return r.name == name }); i >= 0 {
			size = max(size, before.rings[i].ring.Cap())
		}
	}
	ring := microengine.NewRing[*port.Packet](size, p.slots[from].engine, p.slots[to].engine)
	p.rings = append(p.rings, stageRing{name: name, from: from, to: to, ring: ring})
	return ring
}

// numbered returns the name of one of several rings. The first has no number.
func numbered(name string, i int) string {
	if i == 0 {
		return name
	}
	return fmt.Sprint(name, "/", i)
}

// makeCounters returns the counters of each slot's stage. Stages on one engine share a
// buffer cache, so that the buffer just sent is the next one filled, while it is still in
// the CPU's cache.
func (p *pipeline) makeCounters() (all []counters) {
	budget := make(superPacketBudget, len(p.ports))
	caches := map[*microengine.Engine]*port.Cache{}
	for _, engine := range p.engines {
		caches[engine] = p.pool.NewCache()
	}
	for i, slot := range p.slots {
		all = append(all, counters{
			ports: newPortCounters(p.config), cache: caches[slot.engine], budget: budget, slot: i, classNames: settings.ClassNames(p.config),
		})
	}
	return all
}

// makeStages builds each worker's stages, and the rings that join them.
func (p *pipeline) makeStages(before *pipeline) error {
	own, salt := p.makeCounters(), p.seeds.Uint32()
	p.workers = make([]worker, p.config.Workers)

	for i := range p.workers {
		w, at := &p.workers[i], slotsOf(p.config, i)
		for r := range p.config.Receivers {
			received := p.newRing(numbered("classify", i+r), at.receive+r, at.classify, ringSize, before)
			w.receivers = append(w.receivers, newReceiver(p, own[at.receive+r], i, r, received))
			p.slots[at.receive+r].stage = w.receivers[r]
		}
		var routed []*port.Ring
		for to := range p.workers {
			routed = append(routed, p.newRing(numbered("queue", to*len(p.workers)+i), at.classify, slotsOf(p.config, to).queue, ringSize, before))
		}
		requests := microengine.NewRing[fib.NextHop](ringSize, p.slots[at.classify].engine, p.resolverEngine)
		p.resolver.requests = append(p.resolver.requests, requests)

		w.classifier = newClassifier(p, own[at.classify], routed, requests)
		w.classifier.view.salt, p.slots[at.classify].stage = salt, w.classifier
	}

	for i := range p.workers {
		w, at := &p.workers[i], slotsOf(p.config, i)
		served := make([]*port.Ring, len(p.ports))
		for j, out := range p.config.Ports {
			if workerOf(p.config, j) == i {
				served[j] = p.newRing("transmit/"+out.Name, at.queue, at.transmit, transmitRingSize(out, smallestFrame), before)
			}
		}
		var err error
		if w.queuer, err = newQueuer(p, own[at.queue], served); err != nil {
			return err
		}
		w.transmitter = newTransmitter(p, own[at.transmit], served)
		p.slots[at.queue].stage, p.slots[at.transmit].stage = w.queuer, w.transmitter
	}
	return nil
}

// owner returns the worker that a port belongs to.
func (p *pipeline) owner(port int) *worker { return &p.workers[workerOf(p.config, port)] }

func (p *pipeline) start() {
	p.resolverEngine.Start(&p.resolver)
	p.layout.start()
}

// tableChanged wakes the classify stages, which may hold packets for a neighbour that has
// now been resolved.
func (p *pipeline) tableChanged() {
	for _, w := range p.workers {
		p.engine(w.classifier).Wake()
	}
}

// replaceDevice gives port i a new device. When it returns, no stage uses the old one.
func (p *pipeline) replaceDevice(i int, device port.Port) {
	w := p.owner(i)
	for n, r := range w.receivers {
		p.engine(r).Do(func() { r.byPort[i].RxQueue = device.RxQueue(n) })
	}
	p.engine(w.transmitter).Do(func() { w.transmitter.byPort[i].Port = device })
	p.lostBefore[i] -= p.ports[i].Lost() // the new one counts from zero
	p.ports[i] = device
}

// halt stops the engines. The stages keep their packets.
func (p *pipeline) halt() error {
	var errs []error
	for _, engine := range p.engines {
		errs = append(errs, engine.Close())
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
