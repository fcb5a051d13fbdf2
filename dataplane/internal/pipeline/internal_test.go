//go:build linux

package pipeline

import (
	"slices"
	"testing"

	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/internal/config/settings"
)

func TestEachWorkerHasOneMicroengineAndPortsThatFollowOneAnother(t *testing.T) {
	config := settings.Config{Workers: 2, Ports: make([]settings.Port, 5)}.WithDefaults()
	for i, want := range []int{0, 0, 0, 1, 1} {
		if got := workerOf(config, i); got != want {
			t.Errorf("port %d belongs to worker %d", i, got)
		}
	}

	var l layout
	if err := l.makeEngines(config); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = l.halt() }()
	for worker := range config.Workers {
		at := slotsOf(config, worker)
		for _, slot := range []int{at.receive, at.classify, at.queue, at.transmit} {
			if got := slices.Index(l.engines, l.slots[slot].engine); got != worker || len(l.engines) != 2 {
				t.Errorf("slot %d of worker %d is on microengine %d of %d", slot, worker, got, len(l.engines))
			}
		}
	}
}

func TestDefaultClassIsRestoredToACodepointOfItsOwn(t *testing.T) {
	c, err := newCarriers(settings.Config{Classes: []settings.Class{{DSCP: []dscp.Codepoint{46, 0, 1}}, {Default: true}}})
	if err != nil || c.restored[0] != 46 || c.restored[1] != 2 {
		t.Errorf("restored %v, %v; want 46 and 2", c.restored, err)
	}
}
