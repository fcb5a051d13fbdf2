package report

import (
	"fmt"
	"slices"
	"strings"
)

// Warnings says what the figures should not be trusted for.
func (r *Results) Warnings() (warnings []string) {
	for _, point := range r.Points {
		for _, warning := range slices.Concat(point.liveWarnings(), point.ratioWarnings(), point.flowWarnings()) {
			if len(r.Settings) > 0 {
				warning = fmt.Sprintf("With %s: %s", r.describe(point), warning)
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

func (s *Summary) ratioWarnings() (warnings []string) {
	const remedy = "a class would have to lose more than it has. Lower the load, or narrow the ratio."
	for _, l := range s.Links {
		if l.Infeasible {
			warnings = append(warnings, fmt.Sprintf("The target ratio is infeasible on the link from %s to %s: %s", l.From, l.To, remedy))
		}
	}
	noted := func(note RatioNote, format string) {
		if flows := s.nameFlows(func(f Flow) bool { return f.RatioNote == note }); flows != "" {
			warnings = append(warnings, fmt.Sprintf(format, flows))
		}
	}
	if len(warnings) == 0 {
		noted(Infeasible, "The target ratio is infeasible for %s, at least at times: "+remedy)
	}
	noted(Guarantee, "The ratio of %s is off its target on purpose, because a class's max_loss or min_share comes before the ratio.")
	noted(OutsideLoss, "The target ratio is missed by %s, because a lossy link or an outage takes packets whatever their class. "+
		"The links' ratios show what the queues did.")

	for _, link := range s.scenario.BreaksInCounts() {
		warnings = append(warnings, fmt.Sprintf("The link from %s to %s has no carrier, so counts do not cross it and the ratio holds only hop by hop.", link.From, link.To))
	}
	return warnings
}

func (s *Summary) flowWarnings() (warnings []string) {
	var outages []float64
	for _, f := range s.Flows {
		if f.CutOff > 0 && !slices.Contains(outages, f.CutOff) {
			outages = append(outages, f.CutOff)
			flows := s.nameFlows(func(other Flow) bool { return other.CutOff == f.CutOff })
			warnings = append(warnings, fmt.Sprintf("A link that was down cut off %s for %.4g s.", flows, f.CutOff))
		}
	}
	if flows := s.nameFlows(func(f Flow) bool { return f.Sent == 0 && f.CutOff == 0 && f.Completion == nil }); flows != "" {
		warnings = append(warnings, fmt.Sprintf("%s sent nothing that was counted. Raise the rate, or run for longer.", strings.Replace(flows, "flow", "Flow", 1)))
	}
	if flows := s.nameFlows(func(f Flow) bool { return f.Sent == 0 && f.Completion != nil && f.Completion.Finished > 0 }); flows != "" {
		warnings = append(warnings, fmt.Sprintf("Only a completion time is given for %s, which ended in the warm-up. Start later to count the packets too.", flows))
	}
	if flows := s.nameFlows(func(f Flow) bool { return f.Completion != nil && f.Completion.Finished < f.Completion.Connections }); flows != "" {
		warnings = append(warnings, fmt.Sprintf("Some connections of %s did not finish, and the completion times leave them out. Run for longer.", flows))
	}
	return warnings
}

// nameFlows returns such as "flow a" or "flows a, b and c", or nothing if no flow is chosen.
func (s *Summary) nameFlows(chosen func(Flow) bool) string {
	const most = 8
	var names []string
	for _, f := range s.Flows {
		if chosen(f) {
			names = append(names, f.Name)
		}
	}
	switch n := len(names); {
	case n == 0:
		return ""
	case n == 1:
		return "flow " + names[0]
	case n > most:
		return fmt.Sprintf("flows %s and %d others", strings.Join(names[:most-1], ", "), n-most+1)
	default:
		return fmt.Sprintf("flows %s and %s", strings.Join(names[:n-1], ", "), names[n-1])
	}
}
