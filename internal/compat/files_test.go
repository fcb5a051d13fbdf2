//go:build linux

package compat

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prorata-router/prorata/internal/lab/labtest"
)

// Every setting that the release's check printed must keep its value, whether it
// came from the file or was a default. What check printed is a configuration too.
func TestConfigurationsKeepTheirMeaning(t *testing.T) {
	t.Parallel()
	printed := once[string]{}
	checkFile := func(path string) string { return run(t, "check", "-c", path) }
	for _, r := range releases(t) {
		for _, file := range r.glob(t, "routers/*.yaml") {
			name := strings.Replace(file, "routers/", "checked/", 1)
			today := printed.of(t, r.path(file), checkFile)
			recorded := valueFacts(t, "", r.recorded(t, name, today))

			r.compare(t, name, withTimeTrigger(recorded, valueFacts(t, "", r.read(t, file))), valueFacts(t, "", today))
			r.compare(t, name, recorded, valueFacts(t, "", printed.of(t, r.path(name), checkFile)))
		}
	}
}

// withTimeTrigger returns the recorded facts with the one default that has changed on
// purpose. RED's curve in packets was wrong for TCP on slow lines and on long paths. So a port
// with a rate under epld-path, whose file states no limit, trigger or red, now gets pi2.
func withTimeTrigger(recorded, stated []string) []string {
	for _, fact := range slices.Clone(recorded) {
		port, isRED := strings.CutSuffix(fact, `.queue.trigger = "red"`)
		hasRate := func(fact string) bool { return strings.HasPrefix(fact, port+".rate = ") }
		inPackets := regexp.MustCompile(`^` + regexp.QuoteMeta(port) + `\.queue\.(limit|trigger|red)\b`).MatchString
		if isRED && slices.ContainsFunc(stated, hasRate) && !slices.ContainsFunc(stated, inPackets) &&
			slices.Contains(recorded, port+`.queue.discipline = "epld-path"`) {
			recorded = append(slices.DeleteFunc(slices.Clone(recorded), inPackets), port+`.queue.trigger = "pi2"`)
		}
	}
	return recorded
}

// A result is the part of a scenario's results that the tests compare.
type result struct {
	Flows []flow
	Links []struct{ From, To, Discipline string }
}

type flow struct {
	Name, Class, From, To string
	Sent, Delivered       uint64
	TargetRatio           float64 `json:"target_ratio"`
	MeanDelay             float64 `json:"mean_delay_seconds"`
}

func runBriefly(t *testing.T, args ...string) (r result) {
	t.Helper()
	text := run(t, append(args, "--json", "--set", "duration=1s", "--set", "warmup=0s")...)
	check(t, json.Unmarshal([]byte(text), &r))
	return r
}

// facts returns what follows from the scenario alone, however it is run.
func (r result) facts(file string) (facts []string) {
	for _, f := range r.Flows {
		facts = append(facts, fmt.Sprintf("%s: flow %s, %s to %s, class %s, target %.4g", file, f.Name, f.From, f.To, f.Class, f.TargetRatio))
	}
	for _, l := range r.Links {
		facts = append(facts, fmt.Sprintf("%s: link %s to %s, %s", file, l.From, l.To, l.Discipline))
	}
	return facts
}

// needsLab reports whether a scenario has TCP, which the first release's simulator refused.
func needsLab(scenario string) bool { return strings.Contains(scenario, "iperf3-tcp") }

// mayImprove matches a scenario whose figures rest on more than arithmetic even under fifo:
// one with the model of TCP, or with a guarantee, which fifo cannot keep.
var mayImprove = regexp.MustCompile(`source: tcp|max_loss:|max_delay:|min_share:`)

// A discipline may improve, so its figures are not compared. Those under fifo
// are, since they follow from the scenario's rates, sizes, delays and limits.
func TestScenariosKeepTheirMeaning(t *testing.T) {
	t.Parallel()
	results := once[result]{}
	simulate := func(path string) result {
		if filepath.Base(path) == "home-uplink.yaml" { // one of its flows starts after the brief run has ended
			return runBriefly(t, "sim", path, "--set", "flows.page.start=0s")
		}
		return runBriefly(t, "sim", path)
	}
	for _, r := range releases(t) {
		var facts []string
		for _, file := range r.glob(t, "scenarios/*.yaml") {
			if needsLab(r.read(t, file)) {
				continue
			}
			name := strings.TrimPrefix(file, "scenarios/")
			facts = append(facts, results.of(t, r.path(file), simulate).facts(name)...)
			if mayImprove.MatchString(r.read(t, file)) {
				continue
			}
			for _, f := range r.underFIFO(t, file) {
				facts = append(facts, fmt.Sprintf("%s: under fifo, %s delivers %d of %d in %.1f ms", name, f.Name, f.Delivered, f.Sent, 1000*f.MeanDelay))
			}
		}
		r.keeps(t, "scenarios.txt", facts)
	}
}

func TestScenariosWithTCPStillRun(t *testing.T) {
	labtest.Needs(t, "iperf3")
	t.Parallel()
	results := once[result]{}
	runLab := func(path string) result { return runBriefly(t, "lab", "run", path) }
	for _, r := range releases(t) {
		var facts []string
		for _, file := range r.glob(t, "scenarios/*.yaml") {
			if needsLab(r.read(t, file)) {
				facts = append(facts, results.of(t, r.path(file), runLab).facts(strings.TrimPrefix(file, "scenarios/"))...)
			}
		}
		r.keeps(t, "scenarios-tcp.txt", facts)
	}
}

// This test is parallel, so it runs after TestRouterCarriers has recorded a new
// release's capture, which that test does by itself.
func TestCapturesStillDecode(t *testing.T) {
	t.Parallel()
	facts := func(packets string) (facts []string) {
		for i, packet := range lines(packets) {
			facts = append(facts, valueFacts(t, fmt.Sprint("packet ", i+1, ": "), packet)...)
		}
		return facts
	}
	for _, r := range releases(t) {
		const name = "capture.jsonl"
		today := run(t, "decode", "--json", "-c", r.path("routers/core.yaml"), r.path(captureFile))
		r.compare(t, name, facts(r.recorded(t, name, today)), facts(today))
	}
}
