package report

import (
	"fmt"
	"slices"
)

// Warnings says what the figures should not be trusted for.
func (r *Results) Warnings() (warnings []string) {
	for _, point := range r.Points {
		for _, warning := range append(point.liveWarnings(), point.warnings()...) {
			if r.Setting != "" {
				warning = fmt.Sprintf("With %s = %s: %s", r.Setting, point.Value, warning)
			}
			if !slices.Contains(warnings, warning) {
				warnings = append(warnings, warning)
			}
		}
	}
	return append(warnings, r.Notes...)
}

func (s *Summary) liveWarnings() (warnings []string) {
	for _, run := range s.runs {
		if run.Live != nil {
			warnings = append(warnings, run.Live.Warnings...)
		}
	}
	return warnings
}

func (s *Summary) warnings() (warnings []string) {
	const remedy = "a class would have to lose more than it has. Lower the load, or narrow the ratio."
	for _, l := range s.Links {
		if l.Infeasible {
			warnings = append(warnings, fmt.Sprintf("The target ratio is infeasible on the link from %s to %s: %s", l.From, l.To, remedy))
		}
	}
	linksToBlame := len(warnings) > 0

	for _, f := range s.Flows {
		switch {
		case f.Sent == 0:
			warnings = append(warnings, fmt.Sprintf("Flow %s sent nothing that was counted. Raise its rate, or run for longer.", f.Name))
		case f.Infeasible && !linksToBlame:
			warnings = append(warnings, fmt.Sprintf("The target ratio is infeasible between %s and %s, at least at times: %s", f.From, f.To, remedy))
		}
	}
	for _, link := range s.runs[0].Scenario.BreaksInCounts() {
		warnings = append(warnings, fmt.Sprintf("The link from %s to %s has no carrier, so counts do not cross it and the ratio holds only hop by hop.", link.From, link.To))
	}
	return warnings
}
