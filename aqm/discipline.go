package aqm

import (
	"math/rand/v2"
	"time"
)

// A discipline stores packets, and chooses which to drop and which to serve.
type discipline interface {
	// enqueue takes an arrival. The trigger wants the given share of arrivals
	// dropped.
	enqueue(p *Packet, share float64)

	// admit stores a packet, with no question of dropping it.
	admit(p *Packet)

	// dequeue takes out the packet to send at the given time. The buffer is not
	// empty, and the result is good until the next enqueue.
	dequeue(now time.Duration) *Packet
}

// disciplines lists the values of Config.Discipline.
var disciplines = []disciplineKind{
	{name: "fifo", build: newRED, triggers: []string{tailTrigger}},
	{name: "red", build: newRED, triggers: []string{redTrigger}},
	{name: "pie", build: newRED, triggers: []string{pieTrigger}},
	{name: "wred", build: newWRED, triggers: []string{redTrigger}},
	{name: "epld", build: newEPLD, triggers: redFirst, settings: epldSettings, keepsCounts: true},
	{name: "epld-path", build: newEPLDPath, triggers: redFirst, keepsCounts: true, gentle: true},
	{name: "plr", build: newPLR, triggers: tailFirst, settings: plrSettings},
	{name: "debt", build: newDebt, triggers: []string{tailTrigger}, settings: plrSettings},
	{name: "eds", build: newEDS, triggers: redFirst, settings: edsSettings},
	{name: "pepd", build: newPEPD, triggers: []string{tailTrigger}, settings: pepdSettings},
	{name: "epd", build: newPEPD, triggers: []string{tailTrigger}, settings: pepdSettings},
	{name: "ppd", build: newPEPD, triggers: []string{tailTrigger}, settings: pepdSettings},
	{name: "surf", build: newSURF, triggers: []string{tailTrigger}},
}

var (
	redFirst  = []string{redTrigger, tailTrigger, pieTrigger}
	tailFirst = []string{tailTrigger, redTrigger, pieTrigger}
)

type disciplineKind struct {
	name     string
	build    func(parts) discipline
	triggers []string // those it can use, the default first

	// settings fills in the defaults of the discipline's own settings, and
	// then checks them.
	settings func(*Config) error

	keepsCounts bool // it deals with virtual counts itself
	gentle      bool // it needs RED's gentle curve
}

func findDiscipline(name string) (disciplineKind, bool) {
	for _, kind := range disciplines {
		if kind.name == name {
			return kind, true
		}
	}
	return disciplineKind{}, false
}

func disciplineNames() []string {
	names := make([]string, len(disciplines))
	for i, kind := range disciplines {
		names[i] = kind.name
	}
	return names
}

// parts is what every discipline is built from.
type parts struct {
	_ cacheLine
	Config
	buffer *buffer
	link   *shaper
	marker *marker
	random *rand.Rand
	drop   func(Packet, Cause)
}

// admit only stores, for the disciplines that keep nothing beside the buffer.
func (p *parts) admit(packet *Packet) { p.buffer.push(packet) }

// dequeue serves in order of arrival, for the disciplines that do.
func (p *parts) dequeue(time.Duration) *Packet { return p.buffer.take(p.buffer.first) }
