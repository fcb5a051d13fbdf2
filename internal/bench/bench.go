//go:build linux

// Package bench measures the router beside its peers, for "prorata bench".
//
// Each forwarder gets the same three namespaces in turn: a host that sends, the
// forwarder, and a host that receives. The turns are repeated in rounds, so that
// a machine whose speed drifts slows them all alike.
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
	Forwarders []string      // some of ForwarderNames; none is all
	Measures   []string      // some of MeasureNames, likewise

	// Progress is told of each turn as it begins, with the share that is done.
	Progress func(turn string, done float64)
}

func chosen(list []string, name string) bool { return len(list) == 0 || slices.Contains(list, name) }

// An unavailable is the reason why a forwarder or a measure cannot run here. The
// others still do.
type unavailable string

func (u unavailable) Error() string { return string(u) }

// ErrNothingChosen is the error for options that leave nothing to run.
var ErrNothingChosen = errors.New("none of these forwarders takes any of these measures")

// Run needs the right to make namespaces, and two cores. If it is stopped or
// fails, it returns the results so far with the error.
func Run(ctx context.Context, options Options) (*Results, error) {
	cores, err := findCores()
	if err != nil {
		return nil, err
	}
	results := &Results{Machine: describeMachine(), Seconds: options.Duration.Seconds()}
	defer results.summarize()

	turns := slices.DeleteFunc(slices.Clone(forwarders), func(f forwarder) bool {
		return !chosen(options.Forwarders, f.name) || len(f.measures(options)) == 0 || IsBaseline(f.name) && options.Baseline == ""
	})
	if len(turns) == 0 {
		return nil, ErrNothingChosen
	}
	for round := range options.Rounds {
		for i, f := range turns {
			results.Rounds = round + 1
			options.Progress(fmt.Sprintf("round %d: %s", round+1, f.name), float64(round*len(turns)+i)/float64(options.Rounds*len(turns)))
			if results.skipped(f.name, "") {
				continue
			}
			t := &turn{Options: options, forwarder: f, cores: cores, results: results, round: round}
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

// A turn is one forwarder's part of a round.
type turn struct {
	Options
	*testbed
	forwarder forwarder
	cores     cores
	results   *Results
	round     int
}

func (t *turn) run(ctx context.Context) (err error) {
	if t.forwarder.start != nil {
		if t.testbed, err = newTestbed(); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, t.close()) }()

		if err = t.forwarder.start(ctx, t); err == nil {
			err = t.awaitForwarding(ctx)
		}
		if err != nil {
			return t.excuse(ctx, "", err)
		}
	}
	for _, m := range t.forwarder.measures(t.Options) {
		if t.results.skipped(t.forwarder.name, m.name) {
			continue
		}
		if err := t.excuse(ctx, m.name, m.take(ctx, t)); err != nil {
			return err
		}
	}
	return nil
}

// excuse notes what cannot run here, and returns any other error.
func (t *turn) excuse(ctx context.Context, measure string, err error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	// What ran in the first round and not in a later one has failed.
	if reason, ok := errors.AsType[unavailable](err); ok && t.round == 0 {
		t.results.Skipped = append(t.results.Skipped, Skip{Forwarder: t.forwarder.name, Measure: measure, Reason: string(reason)})
		return nil
	}
	return err
}

func (t *turn) record(q quantity, value float64) { t.results.add(q, t.forwarder.name, t.round, value) }
