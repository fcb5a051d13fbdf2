//go:build linux

package dataplane

import (
	"reflect"
	"slices"
	"time"
)

// resurvey surveys the machine again, and replaces the plan if its policy or interfaces
// have changed. It must run in the router's namespace. It returns the time until the next
// survey.
func (r *Router) resurvey() (after time.Duration) {
	const share, shortest, longest = 400, time.Second, 10 * time.Second // so it takes 0.25% of a core

	began := time.Now()
	next, err := newPlan(r.plan.requested, &r.plan)
	after = min(max(share*time.Since(began), shortest), longest)
	if next.survey == nil {
		r.log.Debug("cannot look at the machine", "error", err)
		return after
	}
	if err == nil {
		err = next.checkPorts(func(Port) bool { return true })
	}

	if !next.samePipeline(&r.plan) {
		if err == nil {
			err = r.apply(next)
		}
		if err == nil {
			return after
		}
		// The switch has failed, so the warnings must be those of the forwarding that
		// stays.
		next.Choice, next.bareIP = r.plan.Choice, r.plan.bareIP
		next.adaptConfig()
	}
	if err != nil {
		next.Warnings = append(next.Warnings, Warning{Problem: err.Error(), Remedy: "change the configuration, and reload"})
	}
	if !reflect.DeepEqual(next.survey.Settings, r.plan.survey.Settings) {
		r.mirror.SetSettings(next.survey.Settings)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.setPlan(next)
	return after
}

// setPlan stores a plan, and logs the warnings that are new in it. The caller holds mu.
func (r *Router) setPlan(next plan) {
	for _, w := range next.Warnings {
		if !slices.Contains(r.plan.Warnings, w) {
			r.warn(w)
		}
	}
	r.plan = next
}

func (r *Router) warn(w Warning) {
	if w.Port == "" {
		r.log.Warn(w.Problem, "remedy", w.Remedy)
	} else {
		r.log.Warn(w.Problem, "port", w.Port, "remedy", w.Remedy)
	}
}

// Choice returns who forwards now and why, with the current warnings.
func (r *Router) Choice() Choice {
	r.mu.Lock()
	defer r.mu.Unlock()

	choice := r.plan.Choice
	choice.Warnings = slices.Concat(choice.Warnings, r.qdiscWarnings, r.polledWarnings)
	return choice
}
