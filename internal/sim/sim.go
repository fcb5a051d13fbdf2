// Package sim runs scenarios in virtual time, with the router's own disciplines, shaper,
// labeller and carriers.
//
// A run is a function of its scenario and its seed. Apart from TCP, the traffic depends on
// nothing in the network, so two disciplines run with one seed meet the same packets.
//
// To follow a packet, start at emit in journey.go, or for TCP at Send in connection.go.
// It goes from link to link (link.go) until journey.go counts it.
package sim

import (
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prorata-router/prorata/internal/result"
)

// Progress follows some runs. Its zero value is ready, and any goroutine may
// read it.
type Progress struct {
	done, total atomic.Int64 // simulated microseconds
}

// Share returns how much of the work announced so far is done, from 0 to 1.
func (p *Progress) Share() float64 { return float64(p.done.Load()) / float64(max(p.total.Load(), 1)) }

// Run runs the jobs on all cores, and returns their outcomes in order.
func Run(ctx context.Context, progress *Progress, jobs ...result.Job) ([]*result.Outcome, error) {
	for _, job := range jobs {
		progress.total.Add(job.Scenario.Duration.Microseconds())
	}
	outcomes, errs := make([]*result.Outcome, len(jobs)), make([]error, len(jobs))

	var next atomic.Int64
	var workers sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), len(jobs)) {
		workers.Go(func() {
			for i := int(next.Add(1) - 1); i < len(jobs) && ctx.Err() == nil; i = int(next.Add(1) - 1) {
				outcomes[i], errs[i] = run(ctx, jobs[i], progress)
			}
		})
	}
	workers.Wait()
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	return outcomes, errors.Join(errs...)
}

// run has the network on one goroutine, and on another the sources that take no notice of it.
func run(ctx context.Context, job result.Job, progress *Progress) (*result.Outcome, error) {
	if err := Check(job.Scenario); err != nil {
		return nil, err
	}
	n, err := newNetwork(job)
	if err != nil {
		return nil, err
	}

	const batches = 4
	full, empty := make(chan []emission, batches), make(chan []emission, batches)
	for range batches {
		empty <- make([]emission, 0, 2048)
	}
	go func() {
		defer close(full)
		for e := newEmitter(job, isOpenLoop); ctx.Err() == nil; {
			batch := e.fill((<-empty)[:0])
			if len(batch) == 0 {
				return
			}
			full <- batch
		}
	}()

	// The run goes in steps, after each of which it reports and can be stopped.
	warmUp, end := job.Scenario.WarmUp, job.Scenario.Duration
	step := max(end/10_000, 10*time.Millisecond)
	var reached time.Duration
	next := min(step, end, warmUp)
	advance := func(to time.Duration) {
		for reached < end && next <= to && ctx.Err() == nil {
			if n.runUntil(next); next == warmUp || next == end {
				n.countGuarantees(next)
			}
			progress.done.Add(next.Microseconds() - reached.Microseconds())
			if reached, next = next, min(next+step, end); reached < warmUp {
				next = min(next, warmUp)
			}
		}
	}
	for batch := range full {
		for i := range batch {
			if at := batch[i].at; at >= next {
				if advance(at); ctx.Err() != nil {
					break
				}
			}
			n.runUntil(batch[i].at)
			n.emit(&batch[i])
		}
		empty <- batch
	}
	if advance(end); ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	n.drain()
	return n.outcome, nil
}

// The uses of random numbers. Each has streams of its own, so that a change to
// one part of a scenario leaves the others' numbers as they were.
const (
	forTimes = iota
	forPackets
	forHashes
	forQueues
	forLabels
	forImpairments
	forHosts
)

func stream(j result.Job, use, item, part int) *rand.Rand {
	// One step of a generator turns neighbouring seeds into unrelated ones.
	mixer := rand.NewPCG(j.Seed, uint64(use)<<56|uint64(item)<<28|uint64(part))
	return rand.New(rand.NewPCG(mixer.Uint64(), mixer.Uint64()))
}
