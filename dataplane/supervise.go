//go:build linux

package dataplane

import (
	"reflect"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/forward"
)

// supervise runs the router's periodic and event-driven tasks. They block or log, so the
// stages cannot do them.
func (r *Router) supervise() {
	defer close(r.stopped)
	ticker, resurvey := time.NewTicker(time.Second), time.NewTimer(time.Second)
	defer ticker.Stop()
	defer resurvey.Stop()

	// The loop has a thread to itself, in the router's namespace.
	err := r.kernel.Within(func() error {
		for {
			select {
			case <-r.stop:
				return nil
			case <-r.linksChanged:
				r.whileRunning(r.followLinks)
			case <-ticker.C:
				r.whileRunning(r.followLinks, r.pollWarnings)
			case <-resurvey.C:
				r.whileRunning(func() { resurvey.Reset(r.resurvey()) })
			}
		}
	})
	if err != nil {
		r.log.Error("cannot follow the interfaces and the kernel's policy", "error", err)
	}
}

// whileRunning does some tasks with the control's lock held, unless the router has stopped.
func (r *Router) whileRunning(tasks ...func()) {
	r.control.Lock()
	defer r.control.Unlock()

	for i := 0; i < len(tasks) && !r.control.stopped; i++ {
		tasks[i]()
	}
}

// signalLinkChange makes the supervisor call followLinks soon. It does not block.
func (r *Router) signalLinkChange() {
	select {
	case r.linksChanged <- struct{}{}:
	default:
	}
}

func (r *Router) followLinks() {
	c := &r.control
	c.ports.Follow(c.plan.Config, c.mirror.Table())
}

// resurvey surveys the machine again, and replaces the plan if its policy or interfaces
// have changed. It returns the time until the next survey.
func (r *Router) resurvey() (after time.Duration) {
	const share, shortest, longest = 400, time.Second, 10 * time.Second // so it takes 0.25% of a core

	c, began := &r.control, time.Now()
	next, err := forward.NewPlan(c.plan.Requested, &c.plan)
	after = min(max(share*time.Since(began), shortest), longest)
	if next.Survey == nil {
		r.log.Debug("cannot look at the machine", "error", err)
		return after
	}
	if err == nil {
		err = next.CheckPorts(func(Port) bool { return true })
	}

	if !next.SamePipeline(&c.plan) {
		if err == nil {
			err = r.apply(next, true)
		}
		if err == nil {
			r.logStart()
			return after
		}
		next.KeepForwardingOf(&c.plan)
	}
	if err != nil {
		next.Warnings = append(next.Warnings, forward.Warning{Problem: err.Error(), Remedy: "change the configuration, and reload"})
	}
	if !reflect.DeepEqual(next.Survey.Settings, c.plan.Survey.Settings) {
		c.mirror.SetSettings(next.Survey.Settings)
	}
	r.setPlan(next)
	return after
}
