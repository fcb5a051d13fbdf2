//go:build linux

// Package doctor says whether a machine can run a router, and what to do if it
// cannot. It only reads: no probe changes a setting or loads a kernel module.
package doctor

import (
	"fmt"
	"slices"
	"strings"

	"github.com/prorata-router/prorata/dataplane"
)

// A Status is how much a finding matters.
type Status string

// The statuses, from the least serious.
const (
	OK      Status = "ok"
	Note    Status = "note"    // something is missing that is not needed
	Warning Status = "warning" // something may not work as meant
	Problem Status = "problem" // the router would not start, or is frozen
)

// A Finding is the result of one check.
type Finding struct {
	Port   string `json:"port,omitempty"`
	Check  string `json:"check"`
	Status Status `json:"status"`
	Detail string `json:"detail"`
	Remedy string `json:"remedy,omitempty"`
}

// A Report is all of the findings.
type Report struct {
	OK       bool      `json:"ok"` // none is a problem
	Findings []Finding `json:"findings"`
}

// Examine checks the machine, and a configuration's ports in the calling thread's network
// namespace. If the configuration has no ports, only a frozen router is a Problem, because
// it is unknown what a router would need.
func Examine(config dataplane.Config) (Report, error) {
	m := readMachine()
	if len(config.Ports) == 0 {
		return newReport(append(m.check(nil, false), checkRunning()...)), nil
	}
	n, err := readNetwork()
	if err != nil {
		return Report{}, fmt.Errorf("list the interfaces: %w", err)
	}
	var w forwardingChoice
	w.Choice, w.refusal = dataplane.Choose(config)
	return newReport(append(examine(m, n, w, config.WithDefaults().Ports).Findings, checkRunning()...)), nil
}

func examine(m machine, n network, w forwardingChoice, ports []dataplane.Port) Report {
	ports = slices.Clone(ports)
	for i := 0; w.byKernel() && i < len(ports); i++ {
		ports[i].IO = dataplane.IOAFPacket
	}
	findings := m.check(ports, w.byKernel())
	if len(ports) > 0 {
		findings = w.check(append(findings, n.check(ports, w.byKernel())...))
	}
	return newReport(findings)
}

func newReport(findings []Finding) Report {
	return Report{OK: !hasProblem(findings), Findings: findings}
}

func hasProblem(findings []Finding) bool {
	return slices.ContainsFunc(findings, func(f Finding) bool { return f.Status == Problem })
}

// String returns a line for each finding, and one for each remedy.
func (r Report) String() string {
	subject := func(f Finding) string { return strings.TrimSpace(f.Port + " " + f.Check) }
	width := 0
	for _, f := range r.Findings {
		width = max(width, len(subject(f)))
	}

	var b strings.Builder
	for _, f := range r.Findings {
		fmt.Fprintf(&b, "%-7s  %-*s  %s\n", f.Status, width, subject(f), f.Detail)
		if f.Remedy != "" {
			fmt.Fprintf(&b, "%-7s  %-*s  remedy: %s\n", "", width, "", f.Remedy)
		}
	}
	return b.String()
}

// findings collects the findings about one port, or about the machine.
type findings struct {
	port string
	list []Finding
}

func (f *findings) add(check string, status Status, detail, remedy string) {
	f.list = append(f.list, Finding{Port: f.port, Check: check, Status: status, Detail: detail, Remedy: remedy})
}

func (f *findings) pass(check, detail string) { f.add(check, OK, detail, "") }
