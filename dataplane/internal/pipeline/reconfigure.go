//go:build linux

package pipeline

import (
	"errors"
	"reflect"
	"slices"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/link"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/stats"
)

// A Setup is what a pipeline runs.
type Setup struct {
	Config     settings.Config // valid, and from settings.ToRun
	Devices    []port.Port     // by port
	Forwarding Forwarding

	// KeepRates keeps the rates that SetRate has given, in place of the configuration's.
	KeepRates bool
}

// Configure starts the pipeline, or changes it while it runs. Ports and classes are matched
// by name, and keep their packets, counters and queues. Frames that arrive meanwhile wait in
// the devices.
//
// commit is called once nothing else can fail. If Configure fails, nothing has changed.
func (p *Pipeline) Configure(setup Setup, commit func() error) error {
	p.mu.Lock()
	defer p.mu.Unlock()

	if p.last != nil {
		return ErrStopped
	}
	next := &stages{Setup: setup}
	err := p.prepare(next)
	if err == nil {
		err = commit()
	}
	if err != nil {
		return errors.Join(err, next.halt())
	}

	next.makeCounters(p.buffers.caches)
	var waiting []Waiting
	var reclassify func(*port.Packet)
	if p.stages != nil {
		reclassify = reclassifier(p.stages.Config, next.Config)
		waiting = p.retire(next)
	}
	now := p.clock()
	next.configureLinks(reclassify, now)
	next.join()
	next.setCapture(p.capture)
	next.resume(waiting, reclassify, now)
	p.stages = next
	p.start(next)
	return nil
}

// prepare makes all that the next stages need and that can fail. The running ones go on.
func (p *Pipeline) prepare(next *stages) (err error) {
	if err = next.makeEngines(next.Config); err != nil {
		return err
	}
	if next.carriers, err = newCarriers(next.Config); err != nil {
		return err
	}
	next.matchers = newMatchers(next.Config)
	if next.labellers, err = p.labellersFor(next.Config); err != nil {
		return err
	}
	if err = p.buffers.open(next.Setup, len(next.engines)); err != nil {
		return err
	}

	old := p.stages
	if old == nil {
		old = new(stages)
	}
	capacities := make([]link.Capacity, len(next.Config.Ports))
	for i, config := range next.Config.Ports {
		var l *link.Link
		if j := slices.Index(settings.PortNames(old.Config), config.Name); j >= 0 {
			l = old.links[j]
		} else if l, err = link.New(config, p.buffers.pool, p.seeds); err != nil {
			return err
		}
		next.links, capacities[i] = append(next.links, l), link.CapacityOf(config)
	}
	old.betweenBatches(func() {
		for i, l := range next.links {
			capacities[i] = capacities[i].Max(l.Capacity())
		}
		err = p.buffers.provide(next.Setup, capacities)
	})
	return err
}

// labellersFor returns each worker's SURF labeller. They keep their flows' rates if their
// settings are unchanged.
func (p *Pipeline) labellersFor(config settings.Config) (labellers []*aqm.Labeller, err error) {
	if config.LabelFlows == 0 {
		return make([]*aqm.Labeller, config.Workers), nil
	}
	if old := p.stages; old != nil && old.Config.LabelFlows == config.LabelFlows && reflect.DeepEqual(sharesOf(old.Config), sharesOf(config)) {
		labellers = slices.Clone(old.labellers[:min(len(old.labellers), config.Workers)])
	}
	for len(labellers) < config.Workers {
		labeller, err := aqm.NewLabeller(sharesOf(config), config.LabelFlows, link.NewRandom(p.seeds))
		if err != nil {
			return nil, err
		}
		labellers = append(labellers, labeller)
	}
	return labellers, nil
}

func sharesOf(config settings.Config) (shares []aqm.Share) {
	for _, class := range config.Classes {
		shares = append(shares, class.Share())
	}
	return shares
}

// retire stops the running stages, empties them into the links, and adds their counters to
// the past. It returns the packets that wait for a neighbour, with their ports' next indexes.
func (p *Pipeline) retire(next *stages) (waiting []Waiting) {
	old := p.stages
	_ = old.halt() // closing a descriptor of its own does not fail
	old.drain(p.clock())

	for _, w := range old.workers {
		for _, held := range w.classifier.forwarder.Release() {
			m := &held.Packet.Meta
			in, out := slices.Index(next.links, old.links[m.In]), slices.Index(next.links, old.links[m.Out])
			if out < 0 {
				w.classifier.Drop(held.Packet, m.Out, stats.PortRemoved)
				continue
			}
			m.In, m.Out, waiting = uint8(max(in, 0)), uint8(out), append(waiting, held)
		}
		w.classifier.rules.moveCountsToLinks()
	}
	var removed []*link.Link
	for _, l := range old.links {
		l.Suspend()
		gone := !slices.Contains(next.links, l)
		if gone || old.Config.Forwarding != next.Config.Forwarding {
			l.Empty()
		}
		if gone {
			removed = append(removed, l)
		}
	}

	counted := old.count(removed)
	counted.Absorb(&p.past)
	p.past = counted
	for _, slot := range old.slots {
		slot.counters.FlushDrops()
		next.slots[0].counters.ExtraInFlight += slot.counters.ExtraInFlight
	}
	return waiting
}

// drain takes in no more frames, and moves those already in as far as the links.
func (s *stages) drain(now time.Duration) {
	for worked := true; worked; {
		worked = false
		for _, w := range s.workers {
			for _, r := range w.receivers {
				r.close()
				worked = r.Step(now) || worked
			}
			worked = w.classifier.Step(now) || worked
			worked = w.queuer.Step(now) || worked
		}
	}
}

func (s *stages) configureLinks(reclassify func(*port.Packet), now time.Duration) {
	for i, l := range s.links {
		from, to := s.lineSlots(i)
		l.SetDevice(s.Devices[i])
		l.Configure(link.Change{
			Config: s.Config, Index: i, MTU: s.Forwarding.Table().Links[i].MTU, Reclassify: reclassify, KeepRate: s.KeepRates,
			Counters: s.slots[from].counters, Producer: s.slots[from].engine, Consumer: s.slots[to].engine,
		}, now)
	}
}

// resume has packets wait on for their neighbours. Each goes to the worker that will
// classify the rest of its flow.
func (s *stages) resume(waiting []Waiting, reclassify func(*port.Packet), now time.Duration) {
	for _, held := range waiting {
		if reclassify != nil {
			reclassify(held.Packet)
		}
		c := s.owner(int(held.Packet.Meta.In)).classifier
		c.Now = now
		c.forwarder.Hold(held)
	}
}

// reclassifier returns a function that gives a packet its class's number in the next
// configuration, or nil if no number changes. If the class is gone, the packet's codepoint
// chooses another.
func reclassifier(old, next settings.Config) func(*port.Packet) {
	before, after, byCodepoint := settings.ClassNames(old), settings.ClassNames(next), settings.ClassMap(next)
	if slices.Equal(before, after) {
		return nil
	}
	return func(p *port.Packet) {
		class := slices.Index(after, before[p.Meta.Class])
		if class < 0 && p.Meta.AtL3 {
			class = byCodepoint.Class(dscp.Codepoint(hdr.IP(p.Bytes()).DSCP()))
		}
		p.Meta.Class = uint8(max(class, 0))
	}
}
