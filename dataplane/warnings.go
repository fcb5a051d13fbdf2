//go:build linux

package dataplane

import (
	"slices"

	"github.com/prorata-router/prorata/dataplane/internal/forward"
	"github.com/prorata-router/prorata/internal/config/settings"
)

// Choice returns who forwards now and why, with the current warnings.
func (r *Router) Choice() Choice {
	r.published.Lock()
	plan, polled := r.published.plan, r.published.polled
	r.published.Unlock()

	return choiceOf(&plan, slices.Concat(polled, r.rateWarnings(plan.Config)))
}

// rateWarnings name the guarantees that cannot hold at the rates in force. They are logged
// only at the start, because a rate may change many times a second.
func (r *Router) rateWarnings(config Config) (warnings []forward.Warning) {
	if settings.Guarantees(config) == nil {
		return nil
	}
	for _, p := range r.pipeline.Snapshot().Ports {
		if p.Rate == 0 && !p.Paused {
			continue
		}
		for _, w := range settings.RateWarnings(config, p.Rate) {
			warnings = append(warnings, forward.Warning{Port: p.Name, Problem: w.Problem, Remedy: w.Remedy})
		}
	}
	return warnings
}

// setPlan stores a plan, and logs the warnings that are new in it.
func (r *Router) setPlan(next forward.Plan) {
	for _, w := range next.Warnings {
		if !slices.Contains(r.control.plan.Warnings, w) {
			w.Log(r.log)
		}
	}
	r.control.plan = next

	r.published.Lock()
	defer r.published.Unlock()
	r.published.plan = next
}

// pollWarnings gathers the warnings about the kernel and the ports that hold now.
func (r *Router) pollWarnings() {
	c := &r.control
	r.pollQdiscs()
	r.pollBytes()
	all := r.interfaces.warnings(c.plan.Config.Ports)
	if err := c.mirror.Err(); err != nil {
		all = append(all, forward.Warning{Problem: "cannot read the kernel's tables, so the old ones stay in use: " + err.Error(), Remedy: forward.RunDoctor})
	}
	all = slices.Concat(all, c.ports.Warnings(c.plan.Config), c.carriers.update(r.log, c.plan.Config.Ports, r.pipeline.TakeCarriersSeen()))

	r.published.Lock()
	defer r.published.Unlock()
	r.published.polled = all
}
