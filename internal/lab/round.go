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

// A round is one pass through a scenario, with all its flows and events.
type round struct {
	network *Network
	outcome *result.Outcome
	start   time.Time

	builtIn *builtIn
	taps    []*tap // of the flows that builtIn does not send

	latestEvent lateEvent
}

func (n *Network) newRound(ctx context.Context, seed uint64) (*round, error) {
	r := &round{network: n, outcome: result.New(result.Job{Scenario: n.Scenario, Seed: seed})}
	r.outcome.Live = new(result.Live)
	if err := r.open(ctx); err != nil {
		r.close()
		return nil, err
	}
	return r, nil
}

func (r *round) open(ctx context.Context) error {
	if err := r.network.resetLinks(ctx); err != nil {
		return err
	}

	var counters []*flowCounter
	tappedSources := 0
	for i, parts := range r.outcome.ByFlow() {
		c := r.network.newFlowCounter(parts)
		if counters = append(counters, c); !isTapped(c.Flow) {
			continue
		}
		t, err := newTap(c, i, tappedSources)
		if err != nil {
			return err
		}
		if r.taps, tappedSources = append(r.taps, t), tappedSources+c.Count; !c.IsTCP() {
			continue
		}
		if err := r.network.prepareForTCP(t); err != nil {
			return err
		}
	}

	// This comes last, since it starts the clock.
	generator, err := newBuiltIn(r.outcome.Job, counters)
	if err != nil {
		return err
	}
	r.builtIn, r.start = generator, generator.Start
	for _, c := range counters {
		c.start = r.start
	}
	return nil
}

// play sends until the scenario or the context ends, or something fails, and returns for
// how long that was. With drain, it then waits for the packets that are on their way.
func (r *round) play(ctx context.Context, drain bool) (ran time.Duration, err error) {
	ctx, fail := context.WithCancel(ctx)
	defer fail()

	tasks := []func() error{func() (err error) {
		r.latestEvent, err = r.network.playEvents(ctx, r.start)
		return err
	}}
	for _, t := range r.taps {
		play := (&iperf{tap: t, network: r.network}).play
		if t.Source == scenario.TCP {
			play = newTCPFlow(t).play
		}
		tasks = append(tasks, func() error { return play(ctx, drain) })
	}
	errs := make([]error, len(tasks))
	var playing sync.WaitGroup
	for i, task := range tasks {
		playing.Go(func() {
			if errs[i] = task(); errs[i] != nil {
				fail()
			}
		})
	}

	err = r.builtIn.play(ctx, r.outcome.Scenario)
	if ran = time.Since(r.start); err != nil {
		fail()
	} else if drain {
		r.builtIn.drain()
	}
	playing.Wait()
	return ran, errors.Join(append(errs, err)...)
}

// cutShort makes the outcome that of a scenario that ended at the given time.
func (r *round) cutShort(ran time.Duration) {
	o, shorter := r.outcome, *r.outcome.Scenario
	shorter.Duration = min(ran.Truncate(time.Millisecond)+time.Millisecond, shorter.Duration)
	o.Scenario, o.Live.Interrupted = &shorter, true
	for _, flow := range o.Flows {
		flow.Windows = slices.Clip(flow.Windows[:o.Windows()])
	}
	for _, link := range o.Links {
		link.Windows = slices.Clip(link.Windows[:o.Windows()])
	}
}

func (r *round) close() {
	if r.builtIn != nil {
		r.builtIn.Close()
	}
	for _, t := range r.taps {
		t.close()
	}
}
