package aqm

import (
	"cmp"
	"math/rand/v2"
	"time"
)

// A discipline joins a way to choose victims to a scheduler; doc.go lists them. It holds
// them by value, so that a packet costs one indirect call on its way in and one on its way out.
type discipline interface {
	// configure works out its parameters from the config, at the start and after each change.
	// It leaves the state alone, and does not allocate if only the rate has changed.
	configure(now time.Duration)

	// fitsConfig reports whether its state can go on under the config, which has changed but
	// has as many classes.
	fitsConfig() bool

	// reserve takes the memory that its state can need, once the buffer has taken its own.
	reserve()

	// enqueue takes an arrival. The trigger wants the given share of arrivals
	// dropped.
	enqueue(p *Packet, share float64)

	// admit stores a packet, with no question of dropping it.
	admit(p *Packet)

	// dequeue takes out the packet to send at the given time. The buffer is not
	// empty, and the result is good until the next enqueue. It may drop packets
	// first, and returns nil only if it has dropped them all.
	dequeue(now time.Duration) *Packet
}

// Properties are what the rest of a program needs to know of a discipline.
type Properties struct {
	// Proportional is set if the discipline aims at the classes' loss ratio, and Ranks
	// if it takes only the classes' order from that ratio.
	Proportional, Ranks bool

	UsesCounts  bool // it drops by virtual counts, and so needs a carrier between routers
	NeedsLabels bool // its packets must have been through a [Labeller]
	UsesDelay   bool // it keeps the proportions of [Config.Delay]
	UsesWeights bool // it shares the link by [Config.Weight]

	KeepsGuarantees bool // it keeps [Config.Guarantees]

	// Sections name the parts of a Config that it reads, as a configuration file does.
	// The trigger's part is not among them.
	Sections []string
}

// Properties returns those of the discipline, or none if it is unknown.
func (c Config) Properties() Properties {
	kind, _ := findDiscipline(cmp.Or(c.Discipline, defaultDiscipline))
	return kind.Properties
}

const defaultDiscipline = "epld-path"

// disciplines lists the values of Config.Discipline.
var disciplines = []disciplineKind{
	{name: "fifo", build: newRED, triggers: tailOnly},
	{name: "red", build: newRED, triggers: []string{redTrigger}},
	{name: "pie", build: newRED, triggers: []string{pieTrigger}},
	{name: "wred", build: newWRED, triggers: []string{redTrigger}, Properties: Properties{Proportional: true}},
	{
		name: "epld", build: newEPLD, triggers: redFirst, settings: epldSettings,
		Properties: Properties{Proportional: true, UsesCounts: true, Sections: []string{"epld"}},
	},
	{
		name: defaultDiscipline, build: newEPLDPath, triggers: []string{redTrigger, tailTrigger, pieTrigger, pi2Trigger}, gentle: true,
		Properties: Properties{Proportional: true, UsesCounts: true, KeepsGuarantees: true},
	},
	{
		name: "plr", build: newPLR, triggers: tailFirst, settings: plrSettings,
		Properties: Properties{Proportional: true, Sections: []string{"plr"}},
	},
	{
		name: "debt", build: newDebt, triggers: tailOnly, settings: plrSettings,
		Properties: Properties{Proportional: true, Sections: []string{"plr", "debt"}},
	},
	{
		name: "eds", build: newEDS, triggers: redFirst, settings: edsSettings,
		Properties: Properties{Proportional: true, UsesDelay: true, Sections: []string{"plr"}},
	},
	{name: "pepd", build: newPEPD, triggers: tailOnly, settings: pepdSettings, derive: derivePEPD, Properties: discardsMessages},
	{name: "epd", build: newPEPD, triggers: tailOnly, settings: pepdSettings, derive: derivePEPD, Properties: discardsMessages},
	{name: "ppd", build: newPEPD, triggers: tailOnly, settings: pepdSettings, derive: derivePEPD, Properties: discardsMessages},
	{name: "surf", build: newSURF, triggers: tailOnly, Properties: Properties{Ranks: true, NeedsLabels: true}},
	{
		name: "codel", build: newCoDel, triggers: tailOnly, settings: codelSettings, derive: deriveCoDel, span: codelInterval,
		Properties: Properties{Sections: []string{"codel"}},
	},
	{
		name: "fq_codel", build: newFQCoDel, triggers: tailOnly, settings: fqCoDelSettings, derive: deriveFQCoDel, span: codelInterval, marks: true,
		Properties: Properties{UsesWeights: true, Sections: []string{"fq_codel"}},
	},
	{
		name: "dualpi2", build: newDualPI2, triggers: tailOnly, settings: dualPI2Settings, span: codelInterval, marks: true,
		Properties: Properties{Sections: []string{"dualpi2"}},
	},
}

var discardsMessages = Properties{Ranks: true, Sections: []string{"pepd"}}

var (
	tailOnly  = []string{tailTrigger}
	redFirst  = []string{redTrigger, tailTrigger, pieTrigger}
	tailFirst = []string{tailTrigger, redTrigger, pieTrigger}
)

type disciplineKind struct {
	Properties
	name     string
	build    func(parts) discipline
	triggers []string // those it can use, the default first

	// settings fills in the defaults of the discipline's own settings, and
	// then checks them.
	settings func(*Config) error

	// derive is the discipline's part of Config.deriveAt, if it has one.
	derive func(c, given *Config)

	gentle bool // it needs RED's gentle curve
	marks  bool // ECN is on by default

	// span is the link's time that the default limit holds, for a discipline that keeps
	// the wait short by itself and needs the buffer only for bursts.
	span time.Duration
}

func findDiscipline(name string) (disciplineKind, bool) {
	for i := range disciplines {
		if disciplines[i].name == name {
			return disciplines[i], true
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
	_       cacheLine
	*Config // the queue's, which changes in place
	buffer  *buffer
	link    *shaper
	marker  *marker
	random  *rand.Rand
	drop    func(Packet, Cause)
	stats   []GuaranteeStats // the queue's, by class
}

func (p *parts) configure(time.Duration) {}

func (p *parts) fitsConfig() bool { return true }

func (p *parts) reserve() {}

// admit only stores, for the disciplines that keep nothing beside the buffer.
func (p *parts) admit(packet *Packet) { p.buffer.push(packet) }

// dequeue serves in order of arrival, for the disciplines that do.
func (p *parts) dequeue(time.Duration) *Packet { return p.buffer.take(p.buffer.first) }
