//go:build linux

package doctor

import (
	"errors"
	"os"
	"slices"
	"strings"

	"github.com/prorata-router/prorata/dataplane"
)

// A forwardingChoice is the router's answer to who would forward.
type forwardingChoice struct {
	dataplane.Choice
	refusal error // why it would not start
}

func (w forwardingChoice) byKernel() bool { return w.Forwarding == dataplane.ForwardingKernel }

// check appends the choice and its warnings to the other findings, without repeating any.
func (w forwardingChoice) check(others []Finding) []Finding {
	const check = "way of forwarding"
	f := findings{list: slices.Clone(others)}
	switch {
	case errors.Is(w.refusal, os.ErrPermission):
		f.add(check, Warning, "unknown, since the firewall and IPsec cannot be read", "run the doctor with CAP_NET_ADMIN")
	case w.refusal != nil && !hasProblem(others):
		problem, remedy, _ := strings.Cut(strings.TrimSuffix(w.refusal.Error(), ")"), " (")
		f.add(check, Problem, problem, remedy)
	case w.Forwarding != "":
		f.pass(check, string(w.Forwarding)+", because "+w.Reason)
	}

	for _, warning := range w.Warnings {
		if slices.ContainsFunc(others, func(f Finding) bool { return f.Port == warning.Port && f.Detail == warning.Problem }) {
			continue
		}
		f.port = warning.Port
		f.list = slices.DeleteFunc(f.list, func(other Finding) bool { return other.Port == f.port && other.Detail == noConflict })
		f.add("forwarding", Warning, warning.Problem, warning.Remedy)
	}
	return f.list
}
