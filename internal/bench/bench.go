//go:build linux

// Package bench measures the router beside its peers, for "prorata bench".
//
// Each forwarder is measured in the same three namespaces: a host that sends, the
// forwarder, and a host that receives. One forwarder's measurements are a trial. The trials
// are repeated in rounds, so that drift in the machine's speed affects all forwarders
// alike.
package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

// Options say what to run.
type Options struct {
	Program    string // prorata itself
	Baseline   string // another build of prorata to measure beside it, if any
	Rounds     int
	Duration   time.Duration // of one measurement
	Forwarders []string      // some of ForwarderNames; empty means all
	Measures   []string      // some of MeasureNames; empty means all

	// Progress is called as each trial begins, with the share of the run that is done.
	Progress func(trial string, done float64)
}

func chosen(list []string, name string) bool { return len(list) == 0 || slices.Contains(list, name) }

// An unavailable error says why a forwarder or a measure cannot run on this machine. It is
// skipped, and the others still run.
type unavailable string

func (u unavailable) Error() string { return string(u) }

// ErrNothingChosen is the error for options that leave nothing to run.
var ErrNothingChosen = errors.New("none of these forwarders takes any of these measures")

// Run runs the benchmark. It needs two cores, and the right to make namespaces. If it is
// stopped or fails, it returns the results so far with the error.
func Run(ctx context.Context, options Options) (*Results, error) {
	cores, err := findCores()
	if err != nil {
		return nil, err
	}
	results := &Results{Machine: describeMachine(), Seconds: options.Duration.Seconds()}
	defer results.summarize()

	trials := slices.DeleteFunc(slices.Clone(forwarders), func(f forwarder) bool {
		return !chosen(options.Forwarders, f.name) || len(f.measures(options)) == 0 || IsBaseline(f.name) && options.Baseline == ""
	})
	if len(trials) == 0 {
		return nil, ErrNothingChosen
	}
	for round := range options.Rounds {
		for i, f := range trials {
			results.Rounds = round + 1
			options.Progress(fmt.Sprintf("round %d: %s", round+1, f.name), float64(round*len(trials)+i)/float64(options.Rounds*len(trials)))
			if results.skipped(f.name, "") {
				continue
			}
			t := &trial{Options: options, forwarder: f, cores: cores, results: results, round: round}
			if IsBaseline(f.name) {
				t.Program = options.Baseline
			}
			if err := t.run(ctx); err != nil {
				return results, fmt.Errorf("%s: %w", f.name, err)
			}
		}
	}
	return results, nil
}

// A trial is one forwarder's measurements in one round.
type trial struct {
	Options
	*testbed
	forwarder forwarder
	cores     cores
	results   *Results
	round     int
}

func (t *trial) run(ctx context.Context) (err error) {
	if t.forwarder.start != nil {
		if t.testbed, err = newTestbed(); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, t.close()) }()

		if err = t.forwarder.start(ctx, t); err == nil {
			err = t.awaitForwarding(ctx)
		}
		if err != nil {
			return t.skipIfUnavailable(ctx, "", err)
		}
	}
	for _, m := range t.forwarder.measures(t.Options) {
		if t.results.skipped(t.forwarder.name, m.name) {
			continue
		}
		if err := t.skipIfUnavailable(ctx, m.name, m.run(ctx, t)); err != nil {
			return err
		}
	}
	return nil
}

// skipIfUnavailable records an unavailable error as a skip, and returns any other error.
func (t *trial) skipIfUnavailable(ctx context.Context, measure string, err error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	// After the first round it is a real failure, because the measure has run before.
	if reason, ok := errors.AsType[unavailable](err); ok && t.round == 0 {
		t.results.Skipped = append(t.results.Skipped, Skip{Forwarder: t.forwarder.name, Measure: measure, Reason: string(reason)})
		return nil
	}
	return err
}

func (t *trial) record(q quantity, value float64) { t.results.add(q, t.forwarder.name, t.round, value) }
