//go:build linux

package lab

import (
	"context"
	"errors"
	"slices"
	"sync"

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
	taken := hopsTaken(job.Scenario)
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

// hopsTaken returns the hops that a scenario's packets take. Unlike in the simulator, those
// of iperf3 get replies even over UDP.
func hopsTaken(s *scenario.Scenario) map[scenario.Hop]bool {
	live := *s
	live.Flows = slices.Clone(s.Flows)
	for i, flow := range live.Flows {
		if flow.UsesIperf() {
			live.Flows[i].Source = scenario.IperfTCP
		}
	}
	taken := map[scenario.Hop]bool{}
	for _, hop := range live.HopsTaken() {
		taken[hop] = true
	}
	return taken
}

// Measure sends the scenario's flows once, and returns what became of them.
func (n *Network) Measure(ctx context.Context, seed uint64) (*result.Outcome, error) {
	r, err := n.newRound(ctx, seed)
	if err != nil {
		return nil, err
	}
	defer r.close()

	running, fail := context.WithCancel(ctx)
	defer fail()

	var histories map[*Node]history
	var errWatch error
	var watching sync.WaitGroup
	watching.Go(func() { histories, errWatch = n.watch(running, r.start, r.outcome.Links) })
	ran, err := r.play(running, true)
	if err != nil {
		fail()
	}
	watching.Wait()

	switch {
	case err != nil || errWatch != nil:
		return nil, errors.Join(err, errWatch)
	case ran <= n.Scenario.WarmUp:
		return nil, ErrNothingCounted
	case ran < n.Scenario.Duration:
		r.cutShort(ran)
	}
	for _, link := range r.outcome.Links {
		port := n.queues[link.Hop]
		linkCounter{history: histories[n.byName[port.Node.Name]], port: port.Name(), start: r.start, scenario: r.outcome.Scenario}.fill(link)
	}
	r.addWarnings(histories)
	return r.outcome, nil
}

// Load sends the scenario's flows and plays its events over and over, until the context ends.
func (n *Network) Load(ctx context.Context) error {
	for seed := uint64(1); ctx.Err() == nil; seed++ {
		r, err := n.newRound(ctx, seed)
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
