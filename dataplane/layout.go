//go:build linux

package dataplane

import (
	"fmt"

	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/microengine"
)

// A layout is the microengines, and which stages each of them runs.
type layout struct {
	engines []*microengine.Engine

	// slots has the receive and classify stages of each worker, and then the queue and
	// transmit stages of each. So every ring leads from a slot to a later one.
	slots []stageSlot
}

// A stageSlot is a stage, and the engine that runs it.
type stageSlot struct {
	stage
	engine *microengine.Engine
}

// workerSlots are the slots of one worker's stages. Further receivers follow the first.
type workerSlots struct{ receive, classify, queue, transmit int }

func slotsOf(c Config, worker int) workerSlots {
	receive, queue := worker*(c.Receivers+1), c.Workers*(c.Receivers+1)+2*worker
	return workerSlots{receive: receive, classify: receive + c.Receivers, queue: queue, transmit: queue + 1}
}

// workerOf returns the index of the worker that a port belongs to. Each worker gets
// consecutive ports of the configuration.
func workerOf(c Config, port int) int { return port * c.Workers / len(c.Ports) }

// makeEngines makes the engines, and leaves the slots for their stages empty.
func (l *layout) makeEngines(config Config) error {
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
			if settings.LayoutInForce(config) == LayoutPipeline {
				if err := l.addEngine(config); err != nil {
					return err
				}
			}
			l.slots[slot].engine = l.engines[len(l.engines)-1]
		}
	}
	return nil
}

func (l *layout) addEngine(config Config) error {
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

// engine returns the microengine that runs a stage.
func (l *layout) engine(s stage) *microengine.Engine { return l.slots[s.own().slot].engine }

// stagesOn returns the stages that an engine runs, in the order that a packet meets them.
func (l *layout) stagesOn(engine *microengine.Engine) (stages []stage) {
	for _, slot := range l.slots {
		if slot.engine == engine {
			stages = append(stages, slot.stage)
		}
	}
	return stages
}

func (l *layout) start() {
	for _, engine := range l.engines {
		var stages []microengine.Stage
		for _, s := range l.stagesOn(engine) {
			stages = append(stages, s)
		}
		engine.Start(stages...)
	}
}
