// Deadline is prorata with one more discipline, which sends the packet whose deadline is
// nearest and drops those that have missed theirs.
package main

import (
	"math/rand/v2"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/cli"
)

// A file sets these as in "queue: {discipline: deadline, deadline: {max_wait: 5ms}}".
type settings struct {
	MaxWait time.Duration // for a class whose delay is 1
}

type deadline struct {
	bands   []aqm.Band // by class
	maxWait []time.Duration
}

func newDeadline(_ settings, config aqm.Config, _ *rand.Rand) aqm.Discipline {
	return &deadline{bands: make([]aqm.Band, len(config.Loss)), maxWait: make([]time.Duration, len(config.Loss))}
}

// Configure is called at the start, and after each change of the rate or the settings.
func (d *deadline) Configure(s settings, config aqm.Config) {
	for class, delay := range config.Delay {
		d.maxWait[class] = time.Duration(delay * float64(s.MaxWait))
	}
}

func (d *deadline) Classify(p aqm.Packet) *aqm.Band { return &d.bands[p.Class] }

func (d *deadline) Arrived(*aqm.Band, bool) {}

func (d *deadline) Schedule(now time.Duration) (next *aqm.Band) {
	for class := range d.bands {
		band := &d.bands[class]
		for band.Len() > 0 && d.due(band) < now {
			band.DropHead()
		}
		if band.Len() > 0 && (next == nil || d.due(band) < d.due(next)) {
			next = band
		}
	}
	return next
}

func (d *deadline) due(band *aqm.Band) time.Duration {
	head := band.Head()
	return head.Arrival + d.maxWait[head.Class]
}

func main() {
	aqm.Register(aqm.Definition[settings]{Name: "deadline", Defaults: settings{MaxWait: 10 * time.Millisecond}, New: newDeadline})
	cli.Main()
}
