package aqm

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

// AllPackets as Config.Last selects the paper's ideal scheme, which looks at
// every queued packet of a class for each drop.
const AllPackets = -1

const (
	tailTrigger = "tail"
	redTrigger  = "red"

	maxLimit = 1_000_000
	minLoss  = 1e-6
	maxLoss  = 1e6

	// typicalSize, in bytes, turns time into packets. It is the paper's size.
	typicalSize = 500
)

// A Config describes a queue. Only Loss is required.
type Config struct {
	// Loss has one entry a class: twice the number, twice the share lost.
	Loss []float64

	// Rate is the speed of the link. With none, packets leave as soon as
	// they are asked for.
	Rate Rate

	// Discipline is "fifo", "red", "wred", "epld" or "epld-path" (the default).
	Discipline string

	// Limit is the size of the buffer in packets. The default holds 10 ms of
	// 500-byte packets, within 100 to 8192.
	Limit int

	// Trigger is "red" (the default where the discipline allows) or "tail".
	Trigger string

	// RED is the curve of the "red" trigger.
	RED RED

	// Last is the paper's l: "epld" picks its victim among the last so many
	// packets of a class. The default is 4.
	Last int

	// MaxCount is the largest count that the link can carry, if that is less
	// than the package's MaxCount.
	MaxCount float64
}

// RED is a drop curve over the average queue length. The defaults are the
// paper's, scaled to the limit.
type RED struct {
	Min         float64 // packets, where drops begin; by default a sixteenth of Max
	Max         float64 // packets, where they reach Probability; by default 80% of the limit
	Probability float64 // by default 0.29
	Weight      float64 // of each arrival in the average; by default 0.002
}

// WithDefaults returns c with every setting that applies filled in.
func (c Config) WithDefaults() Config {
	c.Discipline = cmp.Or(c.Discipline, "epld-path")
	c.Limit = cmp.Or(c.Limit, defaultLimit(c.Rate))
	c.MaxCount = cmp.Or(c.MaxCount, MaxCount)
	if kind, ok := findDiscipline(c.Discipline); ok {
		c.Trigger = cmp.Or(c.Trigger, kind.triggers[0])
	}
	if c.Trigger == redTrigger {
		c.RED.Max = cmp.Or(c.RED.Max, float64(c.Limit)*4/5)
		c.RED.Min = cmp.Or(c.RED.Min, c.RED.Max/16)
		c.RED.Probability = cmp.Or(c.RED.Probability, 0.29)
		c.RED.Weight = cmp.Or(c.RED.Weight, 0.002)
	}
	if c.Discipline == "epld" {
		c.Last = cmp.Or(c.Last, 4)
	}
	return c
}

func defaultLimit(rate Rate) int {
	const least, most = 100, 8192
	if rate == 0 {
		return most
	}
	return int(min(max(rate.Bytes(10*time.Millisecond)/typicalSize+0.5, least), most))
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

// Validate returns a [*ConfigError] for the first setting that New would
// refuse. Settings that the discipline or trigger has no use for are ignored.
func (c Config) Validate() error {
	c = c.WithDefaults()
	kind, known := findDiscipline(c.Discipline)
	switch {
	case len(c.Loss) == 0:
		return invalid("loss", "there is no class; give each class a loss")
	case slices.ContainsFunc(c.Loss, func(loss float64) bool { return !(loss >= minLoss && loss <= maxLoss) }):
		return invalid("loss", "out of range; use a proportion from 0.000001 to 1000000, such as 1, 2 or 4")
	case c.Rate < 0 || c.Rate > maxRate:
		return invalid("rate", "out of range; use 1bit to %v", maxRate)
	case !known:
		return invalid("discipline", "unknown discipline; use one of %s", strings.Join(disciplineNames(), ", "))
	case !slices.Contains(kind.triggers, c.Trigger):
		return invalid("trigger", "not a trigger of %s; use %s", c.Discipline, strings.Join(kind.triggers, " or "))
	case c.Limit < 1 || c.Limit > maxLimit:
		return invalid("limit", "out of range; use 1 to %d packets", maxLimit)
	case c.Last < AllPackets:
		return invalid("epld.last", "out of range; use 1 or more packets, or all")
	case !(c.MaxCount >= 1 && c.MaxCount <= MaxCount):
		return invalid("max_count", "out of range; use 1 to %d", MaxCount)
	case c.Trigger == redTrigger:
		return c.RED.validate(c.Limit)
	}
	return nil
}

func (r RED) validate(limit int) error {
	switch {
	case !(r.Max > 0 && r.Max <= float64(limit)):
		return invalid("red.max", "must be above 0 and within the limit of %d packets; change it, or raise the limit", limit)
	case !(r.Min > 0 && r.Min <= r.Max):
		return invalid("red.min", "must be above 0 and within the max of %v packets; change it, or raise the max", r.Max)
	case !(r.Probability > 0 && r.Probability <= 1):
		return invalid("red.probability", "out of range; use a fraction above 0 and up to 1, such as 0.29")
	case !(r.Weight > 0 && r.Weight <= 1):
		return invalid("red.weight", "out of range; use a fraction above 0 and up to 1, such as 0.002")
	}
	return nil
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
