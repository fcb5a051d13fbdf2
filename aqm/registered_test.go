package aqm

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

// erratic does at random all that a Discipline may. It is registered, so every test that
// goes through the table of disciplines covers it.
type erratic struct {
	bands  []Band // by class
	random *rand.Rand
}

func init() {
	Register(Definition[struct{}]{Name: "erratic", New: func(_ struct{}, config Config, random *rand.Rand) Discipline {
		return &erratic{bands: make([]Band, len(config.Loss)), random: random}
	}})
}

func (*erratic) Configure(struct{}, Config) {}

func (e *erratic) Classify(p Packet) *Band {
	if p.Class == 2 {
		return nil
	}
	return &e.bands[p.Class]
}

func (e *erratic) Arrived(band *Band, _ bool) { e.act(band) }

func (e *erratic) Schedule(time.Duration) *Band {
	band := &e.bands[e.random.IntN(len(e.bands))]
	if e.act(band); e.random.IntN(4) == 0 {
		return nil
	}
	return band
}

// act leaves a lone packet alone.
func (e *erratic) act(band *Band) {
	if band.Len() == 1 {
		return
	}
	switch e.random.IntN(40) {
	case 0:
		band.DropHead()
	case 1:
		band.DropTail()
	case 2:
		band.MarkHead()
	case 3:
		band.MarkTail()
	case 4:
		for band.Len() > 0 {
			band.DropHead()
		}
	}
}

// scripted has one band, on which a test acts itself.
type scripted struct {
	Band
	pushOut bool
}

func (s *scripted) Classify(Packet) *Band        { return &s.Band }
func (s *scripted) Schedule(time.Duration) *Band { return &s.Band }

func (s *scripted) Arrived(band *Band, overflows bool) {
	if overflows && s.pushOut {
		band.DropHead()
	}
}

func TestBandActsOnItsEnds(t *testing.T) {
	var drops []string
	q := mustNew(t, Config{Discipline: "erratic", Loss: []float64{1}, Limit: 4, ECN: true}, func(p Packet, cause Cause) {
		drops = append(drops, fmt.Sprint(p.ID, map[Cause]string{Early: " early", Overflow: " overflow"}[cause]))
	})
	s := new(scripted)
	q.discipline.(*banded).own = s
	if s.DropHead(); s.Head() != (Packet{}) || s.MarkTail() {
		t.Error("an empty band has a packet")
	}

	for id := range uint32(6) {
		s.pushOut = id == 5
		q.Enqueue(Packet{ID: id, Size: 100 + int(id), ECN: ECN(id / 3)})
	}
	s.DropTail()
	s.DropHead()
	if want := []string{"4 overflow", "0 overflow", "5 early", "1 early"}; !slices.Equal(drops, want) {
		t.Errorf("dropped %v, want %v", drops, want)
	}
	if s.Len() != 2 || s.Bytes() != 205 || s.MarkHead() || !s.MarkTail() || s.Head().ECN != NotECT || s.Tail().ECN != CE {
		t.Errorf("%d packets of %d bytes are left, from %+v to %+v", s.Len(), s.Bytes(), s.Head(), s.Tail())
	}
}

type refusedSettings struct{ N int }

func (*refusedSettings) Validate() error { return errors.New("never right") }

func TestRegisterRefusesAFaultyDefinition(t *testing.T) {
	for want, register := range map[string]func(){
		`"My": use a name`:           func() { Register(definition("My", struct{}{})) },
		`"codel": the name is taken`: func() { Register(definition("codel", struct{}{})) },
		`"tail": the name is taken`:  func() { Register(definition("tail", struct{}{})) },
		`"limit": the name is taken`: func() { Register(definition("limit", struct{}{})) },
		"New is nil":                 func() { Register(Definition[struct{}]{Name: "a"}) },
		"not a struct":               func() { Register(definition("a", 1)) },
		"cannot set List":            func() { Register(definition("a", struct{ List []int }{})) },
		"cannot set hidden":          func() { Register(definition("a", struct{ hidden int }{1})) },
		"never right":                func() { Register(definition("a", refusedSettings{})) },
	} {
		func() {
			defer func() {
				if got := fmt.Sprint(recover()); !strings.Contains(got, want) {
					t.Errorf("got %s, want %s", got, want)
				}
			}()
			register()
		}()
	}
}

func definition[S any](name string, defaults S) Definition[S] {
	return Definition[S]{Name: name, Defaults: defaults, New: func(S, Config, *rand.Rand) Discipline { return new(scripted) }}
}

func TestSettingsOfAnotherTypeAreAnError(t *testing.T) {
	err := Config{Discipline: "erratic", Loss: []float64{1}, Custom: map[string]any{"erratic": 5}}.Validate()
	if err == nil || err.Error() != "erratic: the settings have the type int; use struct {}" {
		t.Error(err)
	}
}
