package aqm

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

// AllPackets means no bound, for a setting that is a number of recent packets.
const AllPackets = -1

// The range of a class's loss, delay and weight.
const (
	minProportion = 1e-6
	maxProportion = 1e6
)

// A Config describes a queue. Only Loss is required. A discipline or a trigger
// ignores the settings of the others.
type Config struct {
	// Loss has one entry a class: twice the number, twice the share lost.
	Loss []float64

	// Delay is the same for queueing delay, under "eds". By default it is 1
	// for every class.
	Delay []float64

	// Weight is each flow's share of the link, by its class, under "fq_codel". By
	// default it is 1 for every class.
	Weight []float64

	// Guarantees has one entry a class, or none.
	Guarantees []Guarantee

	// Rate is the speed of the link. With none, packets leave as soon as
	// they are asked for.
	Rate Rate

	// Ingress is for a queue behind the line that it shapes. The packets that it drops have
	// crossed that line, so they count against the rate. They take at most a third of it, or a
	// flood would leave nothing.
	Ingress bool

	// Discipline is "fifo", "red", "pie", "wred", "epld", "epld-path" (the
	// default), "plr", "debt", "eds", "pepd", "epd", "ppd", "surf", "codel",
	// "fq_codel", "dualpi2", or one that has been given to [Register].
	Discipline string

	// Limit is the size of the buffer in packets. The default holds 10 ms of
	// 500-byte packets, within 100 to 8192; under PIE, 8 times its target.
	// Under PI2 the default is a LimitTime of 10 targets.
	Limit int

	// LimitTime or LimitBytes gives the size of the buffer in the link's time or in
	// bytes. Limit is then replaced by the most small packets that it holds.
	LimitTime  time.Duration
	LimitBytes int

	// Trigger is "tail", "red", "pie" or "pi2". The default is the discipline's own.
	// "pi2" works only under "epld-path". It suits TCP at any rate, and so it is the
	// default there in a configuration file.
	Trigger string

	// ECN marks packets that allow it, in place of early drops. It is on by
	// default under "fq_codel" and "dualpi2", unless NoECN is set.
	ECN, NoECN bool

	// MaxCount is the largest count that the link can carry, if that is less
	// than the package's MaxCount.
	MaxCount float64

	RED  RED
	PIE  PIE
	PI2  PI2
	EPLD EPLD
	PLR  PLR
	Debt Debt
	PEPD PEPD

	CoDel   CoDel
	FQCoDel FQCoDel
	DualPI2 DualPI2

	// Custom has the settings of registered disciplines, by name; see [Definition].
	Custom map[string]any
}

// WithDefaults returns c with every setting that applies filled in, as far as
// the first that is wrong.
func (c Config) WithDefaults() Config {
	_ = c.resolve()
	return c
}

// Validate returns a [*ConfigError] for the first setting that New would refuse.
func (c Config) Validate() error { return c.resolve() }

// resolve fills in the defaults and checks the result.
func (c *Config) resolve() error {
	c.Discipline = cmp.Or(c.Discipline, defaultDiscipline)
	kind, known := findDiscipline(c.Discipline)
	if !known {
		return invalid("discipline", "unknown discipline; use one of %s", strings.Join(disciplineNames(), ", "))
	}
	c.Trigger = cmp.Or(c.Trigger, kind.triggers[0])
	c.MaxCount = cmp.Or(c.MaxCount, MaxCount)
	c.ECN = c.ECN || kind.marks && !c.NoECN
	c.NoECN = kind.marks && !c.ECN
	if c.Trigger == pieTrigger {
		if err := c.PIE.resolve(); err != nil {
			return err
		}
	}

	switch {
	case !slices.Contains(kind.triggers, c.Trigger):
		return invalid("trigger", "not a trigger of %s; use %s", c.Discipline, strings.Join(kind.triggers, " or "))
	case c.Rate < 0 || c.Rate > maxRate:
		return invalid("rate", "out of range; use 1bit to %v", maxRate)
	case !(c.MaxCount >= 1 && c.MaxCount <= MaxCount):
		return invalid("max_count", "out of range; use 1 to %d", MaxCount)
	}
	if c.Trigger == pi2Trigger {
		if err := c.resolvePI2(); err != nil {
			return err
		}
	}
	if err := c.resolveLimit(); err != nil {
		return err
	}
	if c.Trigger == redTrigger {
		if err := c.RED.resolve(c.Limit, c.fullPackets()); err != nil {
			return err
		}
	}
	if kind.settings != nil {
		if err := kind.settings(c); err != nil {
			return err
		}
	}
	return cmp.Or(c.checkClasses(), c.checkGuarantees())
}

// deriveAt moves a resolved config to another rate. It derives again each default that
// follows from the rate, and brings what was given into range.
func (c *Config) deriveAt(rate Rate, given *Config) {
	c.Rate, c.Limit, c.LimitTime, c.LimitBytes = rate, given.Limit, given.LimitTime, given.LimitBytes
	if c.Trigger == pi2Trigger {
		c.PI2 = given.PI2
		c.fillPI2()
	}
	c.fitLimit()
	if c.Trigger == redTrigger {
		c.RED = given.RED
		c.RED.fit(c.Limit, c.fullPackets())
	}
	if kind, _ := findDiscipline(c.Discipline); kind.derive != nil {
		kind.derive(c, given)
	}
}

func (c *Config) checkClasses() error {
	const mostClasses = 255
	switch {
	case len(c.Loss) < 1 || len(c.Loss) > mostClasses:
		return invalid("loss", "%d classes; give 1 to %d a loss each", len(c.Loss), mostClasses)
	case len(c.Delay) != 0 && len(c.Delay) != len(c.Loss):
		return invalid("delay", "%d delays for %d classes; give one to each, or none", len(c.Delay), len(c.Loss))
	case len(c.Weight) != 0 && len(c.Weight) != len(c.Loss):
		return invalid("weight", "%d weights for %d classes; give one to each, or none", len(c.Weight), len(c.Loss))
	}
	return cmp.Or(checkProportions("loss", c.Loss...), checkProportions("delay", c.Delay...), checkProportions("weight", c.Weight...))
}

func checkProportions(setting string, values ...float64) error {
	for _, x := range values {
		if !(x >= minProportion && x <= maxProportion) {
			return invalid(setting, "out of range; use a proportion from 0.000001 to 1000000, such as 1, 2 or 4")
		}
	}
	return nil
}

func (c *Config) defaultLimit() int {
	least, most, span := 100.0, 8192.0, 10*time.Millisecond
	if c.Rate == 0 {
		return int(most)
	}
	if c.Trigger == pieTrigger {
		most, span = 65536, 8*c.PIE.Target
	}
	if kind, _ := findDiscipline(c.Discipline); kind.span != 0 {
		most, span = 65536, kind.span
	}
	return int(min(max(c.Rate.Bytes(span)/typicalSize+0.5, least), most))
}

// A ConfigError says which setting is wrong, and what to do about it.
type ConfigError struct {
	Setting string // its path in a configuration file, such as "red.max"
	Problem string
}

func (e *ConfigError) Error() string { return e.Setting + ": " + e.Problem }

func invalid(setting, format string, args ...any) error {
	return &ConfigError{Setting: setting, Problem: fmt.Sprintf(format, args...)}
}
