package aqm

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"regexp"
	"slices"
	"time"
)

// A Definition describes a discipline of a program's own, whose settings are an S.
//
// S is a struct with exported fields of the types bool, int, float64, string,
// [time.Duration] and [Rate]. A file gives them in a section that has the discipline's
// name, where the field MaxWait is "max_wait". If S has a method Validate() error, that
// refuses bad settings. A [*ConfigError] from it names the key at fault.
//
// To follow changes and keep its state, give the discipline the method
//
//	Configure(settings S, config Config)
//
// It is called after New, and after each change of rate or settings that leaves the
// classes' number and order as they were. It runs on the queue's goroutine, perhaps a
// hundred times a second, and must not change the config's slices. A discipline without it
// hears nothing of [Queue.SetRate], and is replaced when [Queue.Reconfigure] brings another
// config than New was given. No discipline is told of a pause: Schedule is just not called.
type Definition[S any] struct {
	Name     string // lower-case letters, digits, "-" and "_"
	Defaults S

	// Proportional is set if the discipline aims at the classes' loss ratio.
	// Reports and the status then hold it to that.
	Proportional bool

	// New is called for each queue. The config has Loss, Delay and Weight for every
	// class. Take all randomness from the given source, so that a simulation repeats.
	New func(settings S, config Config, random *rand.Rand) Discipline
}

// Register adds a value of [Config.Discipline]. Call it at the start of main, before
// any other use of the package. It panics if the definition is faulty.
func Register[S any](d Definition[S]) {
	if err := d.check(); err != nil {
		panic(fmt.Sprintf("aqm: register %q: %v", d.Name, err))
	}
	customDefaults[d.Name] = d.Defaults
	disciplines = append(disciplines, disciplineKind{
		name: d.Name, build: d.build, triggers: tailOnly, settings: d.resolve, span: codelInterval,
		Properties: Properties{Proportional: d.Proportional, UsesWeights: true, Sections: []string{d.Name}},
	})
}

var customDefaults = map[string]any{}

// Registered returns the default settings of each discipline that [Register] has added, by name.
func Registered() map[string]any { return maps.Clone(customDefaults) }

var (
	disciplineName = regexp.MustCompile(`^[a-z][a-z0-9_-]*$`)

	// queueKeys are those of a file's queue that are not the name of a discipline or a trigger.
	queueKeys = []string{"discipline", "limit", "trigger", "ecn"}
)

func (d Definition[S]) check() error {
	hasName := func(kind disciplineKind) bool { return kind.name == d.Name || slices.Contains(kind.triggers, d.Name) }
	switch {
	case !disciplineName.MatchString(d.Name):
		return errors.New(`use a name of lower-case letters, digits, "-" and "_"`)
	case slices.ContainsFunc(disciplines, hasName) || slices.Contains(queueKeys, d.Name):
		return errors.New("the name is taken; choose another")
	case d.New == nil:
		return errors.New("the field New is nil; give a function that makes the discipline")
	case reflect.TypeFor[S]().Kind() != reflect.Struct:
		return errors.New("the settings are not a struct; use struct{} for none")
	}
	for field := range reflect.TypeFor[S]().Fields() {
		switch reflect.Zero(field.Type).Interface().(type) {
		case bool, int, float64, string, time.Duration, Rate:
			if field.IsExported() {
				continue
			}
		}
		return fmt.Errorf("a file cannot set %s; use exported fields of bool, int, float64, string, time.Duration or aqm.Rate", field.Name)
	}
	return d.validate(d.Defaults)
}

func (d Definition[S]) validate(settings S) error {
	validator, ok := any(&settings).(interface{ Validate() error })
	if !ok {
		return nil
	}
	err := validator.Validate()
	if wrong, ok := errors.AsType[*ConfigError](err); ok {
		return invalid(d.Name+"."+wrong.Setting, "%s", wrong.Problem)
	} else if err != nil {
		return invalid(d.Name, "%v", err)
	}
	return nil
}

func (d Definition[S]) resolve(c *Config) error {
	settings := d.Defaults
	if given, ok := c.Custom[d.Name]; ok {
		if settings, ok = given.(S); !ok {
			return invalid(d.Name, "the settings have the type %T; use %T", given, d.Defaults)
		}
	}
	c.Custom = map[string]any{d.Name: settings} // the caller's map stays as it is
	return d.validate(settings)
}

func (d Definition[S]) build(p parts) discipline {
	settings := func() S {
		given, _ := p.Custom[d.Name].(S) // resolve has checked it
		return given
	}
	ones := slices.Repeat([]float64{1}, len(p.Loss))
	config := func() Config {
		c := *p.Config
		c.Custom, c.Delay, c.Weight = nil, orElse(c.Delay, ones), orElse(c.Weight, ones)
		return c
	}

	b := &banded{parts: p, own: d.New(settings(), config().clone(), p.random), builtFor: *p.Config}
	if own, ok := b.own.(interface{ Configure(S, Config) }); ok {
		b.configureOwn = func() { own.Configure(settings(), config()) }
	}
	return b
}

// orElse returns the classes' proportions, or others if there are none.
func orElse(proportions, others []float64) []float64 {
	if len(proportions) == 0 {
		return others
	}
	return proportions
}
