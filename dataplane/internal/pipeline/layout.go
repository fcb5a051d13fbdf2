//go:build linux

package pipeline

import (
	"errors"
	"fmt"

	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/microengine"
)

// A layout is the microengines, and which stages each of them runs.
type layout struct {
	engines []*microengine.Engine

	// slots has the receive and classify stages of each worker, and then the queue and
	// transmit stages of each. So every ring leads from a slot to a later one.
	slots []stageSlot

	// background runs the forwarders' work that may block.
	background struct {
		engine *microengine.Engine
		stages []microengine.Stage
	}
}

// A stageSlot is a stage, its counters, and the engine that runs it.
type stageSlot struct {
	stage
	counters *account.Counters
	engine   *microengine.Engine
}

// workerSlots are the slots of one worker's stages. Further receivers follow the first.
type workerSlots struct{ receive, classify, queue, transmit int }

func slotsOf(c settings.Config, worker int) workerSlots {
	receive, queue := worker*(c.Receivers+1), c.Workers*(c.Receivers+1)+2*worker
	return workerSlots{receive: receive, classify: receive + c.Receivers, queue: queue, transmit: queue + 1}
}

// workerOf returns the index of the worker that a port belongs to. Each worker gets
// consecutive ports of the configuration, each with its ingress.
func workerOf(c settings.Config, port int) int {
	return settings.Parent(c, port) * c.Workers / len(settings.Interfaces(c))
}

// makeEngines makes the engines, and leaves the slots for their stages empty.
func (l *layout) makeEngines(config settings.Config) (err error) {
	if l.background.engine, err = microengine.New(false); err != nil {
		return err
	}
	l.slots = make([]stageSlot, config.Workers*(config.Receivers+settings.LaterStages))
	for worker := range config.Workers {
		at := slotsOf(config, worker)
		for slot := at.receive; slot < at.classify; slot++ {
			if err := l.addEngine(config); err != nil {
				return err
			}
			l.slots[slot].engine = l.engines[len(l.engines)-1]
		}
		for _, slot := range []int{at.classify, at.queue, at.transmit} {
			if settings.LayoutInForce(config) == settings.LayoutPipeline {
				if err := l.addEngine(config); err != nil {
					return err
				}
			}
			l.slots[slot].engine = l.engines[len(l.engines)-1]
		}
	}
	return nil
}

func (l *layout) addEngine(config settings.Config) error {
	engine, err := microengine.New(config.BusyPoll)
	if err != nil {
		return err
	}
	l.engines = append(l.engines, engine)
	if cpus := config.CPUs; len(cpus) > 0 {
		if err := engine.Pin(cpus[(len(l.engines)-1)%len(cpus)]); err != nil {
			return fmt.Errorf("pin a microengine: %w", err)
		}
	}
	return nil
}

// stagesOn returns the stages that an engine runs, in the order that a packet meets them.
func (l *layout) stagesOn(engine *microengine.Engine) (stages []microengine.Stage) {
	for _, slot := range l.slots {
		if slot.engine == engine {
			stages = append(stages, slot.stage)
		}
	}
	return stages
}

func (l *layout) start() {
	l.background.engine.Start(l.background.stages...)
	for _, engine := range l.engines {
		engine.Start(l.stagesOn(engine)...)
	}
}

// betweenBatches calls change while every stage is between two batches. Packets wait
// meanwhile, so it should be brief.
func (l *layout) betweenBatches(change func()) {
	for _, engine := range l.engines {
		inner := change
		change = func() { engine.Do(inner) }
	}
	change()
}

// halt stops the engines. The stages keep their packets.
func (l *layout) halt() error {
	var errs []error
	for _, engine := range l.engines {
		errs = append(errs, engine.Close())
	}
	if l.background.engine != nil {
		errs = append(errs, l.background.engine.Close())
	}
	return errors.Join(errs...)
}
