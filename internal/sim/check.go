package sim

import (
	"fmt"
	"slices"
	"strings"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/internal/sim/tcp"
)

// Check returns an [*aqm.ConfigError] if the scenario cannot be simulated.
func Check(s *scenario.Scenario) error {
	if !slices.ContainsFunc(s.Flows, func(f scenario.Flow) bool { return f.IsTCP() }) {
		return nil
	}
	for i, routes := range s.Routes() {
		switch f := &s.Flows[i]; {
		case !f.IsTCP():
		case !slices.Contains(tcp.Controls, f.Congestion):
			return &aqm.ConfigError{
				Setting: fmt.Sprintf("flows[%d].congestion", i),
				Problem: fmt.Sprintf(`the simulator has no model of it; use one of %s, or "prorata lab run"`, strings.Join(tcp.Controls, ", ")),
			}
		case f.Rate == 0 && f.Bytes == 0 && slices.ContainsFunc(routes, func(r scenario.Route) bool { return isUnlimited(s, r.There) }):
			return &aqm.ConfigError{
				Setting: fmt.Sprintf("flows[%d].source", i),
				Problem: "nothing on its path would limit TCP's speed; give a link a rate, or give the flow a rate or bytes",
			}
		}
	}
	return nil
}

// isUnlimited reports whether a path exists, and has neither a rate nor both loss and delay.
func isUnlimited(s *scenario.Scenario, path []scenario.Hop) bool {
	var shaped, lossy, delayed bool
	for _, hop := range path {
		link := &s.Links[hop.Link]
		shaped, lossy, delayed = shaped || link.Rate != 0, lossy || link.Loss != 0, delayed || link.Delay != 0
	}
	return len(path) > 0 && !shaped && (!lossy || !delayed)
}
