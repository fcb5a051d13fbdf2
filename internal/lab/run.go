//go:build linux

package lab

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
)

// ErrNothingCounted says that a run was interrupted before its warm-up was over.
var ErrNothingCounted = errors.New("interrupted before anything was counted")

// Run builds a job's network with the program as its routers, sends its flows,
// and removes it again. If the context ends, the outcome is that of the time so
// far. The scenario must have passed Check.
func Run(ctx context.Context, program string, job result.Job) (outcome *result.Outcome, err error) {
	if ctx.Err() != nil {
		return nil, ErrNothingCounted
	}
	taken, paths := map[scenario.Hop]bool{}, job.Scenario.Paths()
	for _, flow := range job.Scenario.Flows {
		hops := paths.Between(flow.From, flow.To)
		if flow.UsesIperf() {
			hops = append(hops, paths.Between(flow.To, flow.From)...)
		}
		for _, hop := range hops {
			taken[hop] = true
		}
	}

	n, err := build(ctx, program, job.Scenario, func(hop scenario.Hop) bool { return taken[hop] })
	if err != nil {
		if ctx.Err() != nil {
			err = ErrNothingCounted
		}
		return nil, err
	}
	defer func() { err = errors.Join(err, n.Close()) }()
	return n.Measure(ctx, job.Seed)
}

// Measure sends the scenario's flows once, and returns what became of them.
func (n *Network) Measure(ctx context.Context, seed uint64) (*result.Outcome, error) {
	r, err := n.newRound(seed)
	if err != nil {
		return nil, err
	}
	defer r.close()

	s, start := n.Scenario, r.builtIn.Start
	running, fail := context.WithCancel(ctx)
	defer fail()

	var counters growths
	var errWatch error
	var watching sync.WaitGroup
	watching.Go(func() { counters, errWatch = n.watch(running, start.Add(s.WarmUp), start.Add(s.Duration)) })
	ran, err := r.play(running, true)
	if err != nil {
		fail()
	}
	watching.Wait()

	switch {
	case err != nil || errWatch != nil:
		return nil, errors.Join(err, errWatch)
	case ran <= s.WarmUp:
		return nil, ErrNothingCounted
	case ran < s.Duration:
		r.cutShort(ran)
	}
	r.outcome.Links = n.links(r.ledgers, counters, r.outcome.Counted())
	r.judge(n, counters)
	return r.outcome, nil
}

// Load sends the scenario's flows over and over, until the context ends.
func (n *Network) Load(ctx context.Context) error {
	for seed := uint64(1); ctx.Err() == nil; seed++ {
		r, err := n.newRound(seed)
		if err != nil {
			return err
		}
		_, err = r.play(ctx, false)
		if r.close(); err != nil {
			return err
		}
	}
	return nil
}

// A round is one sending of all flows.
type round struct {
	outcome *result.Outcome
	ledgers []*ledger // by flow
	builtIn *builtIn
	iperfs  []*iperf
}

func (n *Network) newRound(seed uint64) (r *round, err error) {
	r = &round{outcome: result.New(result.Job{Scenario: n.Scenario, Seed: seed})}
	r.outcome.Live = new(result.Live)
	sources := 0
	for i, parts := range r.outcome.ByFlow() {
		l := n.newLedger(parts, &n.Scenario.Flows[i])
		if r.ledgers = append(r.ledgers, l); !l.UsesIperf() {
			continue
		}
		f, err := newIperf(l, i, sources)
		if err != nil {
			r.close()
			return nil, err
		}
		r.iperfs, sources = append(r.iperfs, f), sources+l.Count
	}

	// This comes last, since it starts the clock.
	if r.builtIn, err = newBuiltIn(r.outcome.Job, r.ledgers); err != nil {
		r.close()
		return nil, err
	}
	return r, nil
}

// play sends until the scenario or the context ends, or a flow fails, and returns
// for how long that was. It may then wait for the packets on their way.
func (r *round) play(ctx context.Context, drain bool) (ran time.Duration, err error) {
	ctx, fail := context.WithCancel(ctx)
	defer fail()

	errs := make([]error, len(r.iperfs))
	var playing sync.WaitGroup
	for i, f := range r.iperfs {
		playing.Go(func() {
			if errs[i] = f.play(ctx, r.builtIn.Start); errs[i] != nil {
				fail()
			} else if drain {
				f.drain()
			}
		})
	}

	err = r.builtIn.play(ctx, r.outcome.Scenario)
	if ran = time.Since(r.builtIn.Start); err != nil {
		fail()
	} else if drain {
		r.builtIn.drain()
	}
	playing.Wait()
	return ran, errors.Join(append(errs, err)...)
}

// cutShort makes the outcome that of a scenario that ended at a time.
func (r *round) cutShort(ran time.Duration) {
	o, shorter := r.outcome, *r.outcome.Scenario
	shorter.Duration = min(ran.Truncate(time.Millisecond)+time.Millisecond, shorter.Duration)
	o.Scenario, o.Live.Interrupted = &shorter, true
	for _, flow := range o.Flows {
		flow.Windows = slices.Clip(flow.Windows[:o.Windows()])
	}
}

func (r *round) close() {
	if r.builtIn != nil {
		r.builtIn.Close()
	}
	for _, f := range r.iperfs {
		f.close()
	}
}
