//go:build linux

package dataplane

import (
	"github.com/prorata-router/prorata/dataplane/internal/forward"
	"github.com/prorata-router/prorata/internal/config/settings"
)

// Choose looks at the calling thread's network namespace, and says how a router with
// the configuration would forward there, or why it would not start. It changes
// nothing. It needs CAP_NET_ADMIN to read the firewall, and without that its error
// is [os.ErrPermission].
func Choose(c Config) (Choice, error) {
	if err := c.Validate(); err != nil {
		return Choice{}, err
	}
	plan, err := forward.NewPlan(settings.ToRun(c), nil)
	if err == nil {
		err = plan.CheckPorts(nil)
	}
	if err == nil {
		err = plan.CheckKernel()
	}
	return choiceOf(&plan, nil), err
}

// choiceOf returns a plan's choice, with further warnings.
func choiceOf(plan *forward.Plan, further []forward.Warning) Choice {
	choice := Choice{Forwarding: plan.Forwarding, Reason: plan.Reason}
	for _, warnings := range [][]forward.Warning{plan.Warnings, further} {
		for _, w := range warnings {
			choice.Warnings = append(choice.Warnings, Warning(w))
		}
	}
	return choice
}
