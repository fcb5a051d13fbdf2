package config

import (
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

type ownSettings struct {
	Strict   bool
	Bands    int
	Gain     float64
	Mode     string
	MaxRTT   time.Duration
	RTTFloor time.Duration
	Ceiling  aqm.Rate
}

func (s ownSettings) Validate() error {
	switch {
	case s.Bands < 1:
		return &aqm.ConfigError{Setting: "bands", Problem: "use 1 or more"}
	case s.RTTFloor > s.MaxRTT:
		return errors.New("the floor is above the most; lower it")
	}
	return nil
}

func init() {
	aqm.Register(aqm.Definition[ownSettings]{
		Name: "own", Defaults: ownSettings{Strict: true, Bands: 3, MaxRTT: time.Second},
		New: func(ownSettings, aqm.Config, *rand.Rand) aqm.Discipline { return nil },
	})
}

func decodeOwn(t *testing.T, text string) (Config, *yamlfile.File, error) {
	t.Helper()
	file, err := yamlfile.Parse("r.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	c, err := Decode(file)
	return c, file, err
}

const ownQueue = `classes: [{name: all, dscp: [default], loss: 1}]
ports:
  - name: eth0
    rate: 1Mbit
    queue:
      discipline: own
`

func TestRegisteredSettingsArePrintedAndReadBack(t *testing.T) {
	for given, want := range map[string]string{
		"": "own: {strict: true, bands: 3, gain: 0, max_rtt: 1s, rtt_floor: 0s}",
		`own: {strict: no, gain: -0.5, mode: "a, b: c", rtt_floor: 5ms, ceiling: 2M}`: `own: {strict: false, bands: 3, gain: -0.5, mode: "a, b: c", max_rtt: 1s, rtt_floor: 5ms, ceiling: 2Mbit}`,
	} {
		c, _, err := decodeOwn(t, ownQueue+"      "+given)
		if err != nil || !strings.Contains(c.String(), want) {
			t.Fatalf("%v; want %s in\n%s", err, want, c)
		}
		if again, _, err := decodeOwn(t, c.String()); err != nil || again.String() != c.String() {
			t.Errorf("%v; read back as\n%s", err, again)
		}
	}
}

func TestRegisteredSettingsGetTheUsualErrors(t *testing.T) {
	for given, want := range map[string]string{
		"bands: 0":      `r.yaml:8: ports[0].queue.own.bands: "0": use 1 or more`,
		"bands: 1.5":    `r.yaml:8: ports[0].queue.own.bands: "1.5": use a whole number`,
		"gain: NaN":     `r.yaml:8: ports[0].queue.own.gain: "NaN": use a number`,
		"max_rtt: 5":    `r.yaml:8: ports[0].queue.own.max_rtt: "5": not a time`,
		"band: 1":       `"bands"`,
		"rtt_floor: 2s": "ports[0].queue.own: the floor is above the most; lower it",
	} {
		if _, _, err := decodeOwn(t, ownQueue+"      own:\n        "+given); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", given, err, want)
		}
	}

	_, file, err := decodeOwn(t, strings.Replace(ownQueue, "own", "codel", 1)+"      own: {bands: 2}")
	if warnings := file.Warnings(); err != nil || len(warnings) != 1 || !strings.Contains(warnings[0].Error(), "has no effect under codel") {
		t.Errorf("under another discipline: %v, with the warnings %v", err, warnings)
	}
}
