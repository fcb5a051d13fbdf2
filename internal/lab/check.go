//go:build linux

package lab

import (
	"fmt"
	"slices"
	"strings"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/config/limit"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/scenario"
)

// These limit the size of a lab, in which each router is a process with tens of megabytes,
// and each source is a socket.
const (
	maxHosts   = 128
	maxRouters = 64 // with the shapers
	maxLinks   = 256
	maxFlows   = 1000
	maxSources = 10_000

	minFrame         = 60  // Ethernet's shortest frame, which has room for a probe
	minTCPFrame      = 142 // with the smallest MSS that Linux allows
	minIperfTCPFrame = 590
	maxFrame         = 9014
)

// Check returns an [*aqm.ConfigError] if a lab cannot hold the scenario.
func Check(s *scenario.Scenario) error {
	routers, ports := len(s.Routers), map[string]int{}
	for there := range s.Hops() {
		for _, hop := range []scenario.Hop{there, there.Reverse()} {
			if ports[hop.From]++; needsShaper(s, hop) {
				routers++
			}
		}
	}
	switch {
	case len(s.Hosts) > maxHosts:
		return tooMany("hosts", len(s.Hosts), "hosts", maxHosts)
	case len(s.Routers) > maxRouters:
		return tooMany("routers", len(s.Routers), "routers", maxRouters)
	case routers > maxRouters:
		return tooMany("links", routers, "routers, with one for each host's link that has a rate, a delay, a jitter or a loss", maxRouters)
	case len(s.Links) > maxLinks:
		return tooMany("links", len(s.Links), "links", maxLinks)
	case len(s.Flows) > maxFlows:
		return tooMany("flows", len(s.Flows), "flows", maxFlows)
	}
	for i, router := range s.Routers {
		if endsFlows(s, router) {
			ports[router]++ // to its endpoint
		}
		if ports[router] > limit.Ports {
			return tooMany(fmt.Sprintf("routers[%d]", i), ports[router], "links at one router", limit.Ports)
		}
	}
	return checkFlows(s.Flows)
}

func checkFlows(flows []scenario.Flow) error {
	sources := 0
	for i, flow := range flows {
		least := minFrame
		switch flow.Source {
		case scenario.TCP:
			least = minTCPFrame
		case scenario.IperfTCP:
			least = minIperfTCPFrame
		}
		if flow.Size < least || flow.Size > maxFrame {
			return &aqm.ConfigError{
				Setting: fmt.Sprintf("flows[%d].size", i),
				Problem: fmt.Sprintf("out of range for a lab; use %d to %d bytes", least, maxFrame),
			}
		}
		if sources += flow.Count; sources > maxSources {
			return tooMany(fmt.Sprintf("flows[%d].count", i), sources, "sources so far", maxSources)
		}
	}
	return nil
}

func tooMany(setting string, count int, what string, most int) error {
	return &aqm.ConfigError{
		Setting: setting,
		Problem: fmt.Sprintf(`%d %s; a lab holds up to %d. Use fewer, or "prorata sim"`, count, what, most),
	}
}

// CheckTools says if a flow needs a program that is not installed, or a congestion
// control that the kernel lacks.
func CheckTools(s *scenario.Scenario) error {
	for i, flow := range s.Flows {
		if flow.IsTCP() && !namespaces.HasCongestionControl(flow.Congestion) {
			return &aqm.ConfigError{
				Setting: fmt.Sprintf("flows[%d].congestion", i),
				Problem: fmt.Sprintf(`this kernel has no congestion control %s; use one that it has (%s), load it with "sudo modprobe tcp_%[1]s", or use "prorata sim"`,
					flow.Congestion, strings.Join(namespaces.CongestionControls(), ", ")),
			}
		}
		if flow.UsesIperf() && !namespaces.HasIperf() {
			return fmt.Errorf(`flow %s needs iperf3, which is not on the PATH; install it (Debian: sudo apt install iperf3), or give the flow a built-in source, such as "constant"`, flow.Name)
		}
	}
	return nil
}

// ToolWarnings says if an installed program would distort the scenario's results.
func ToolWarnings(s *scenario.Scenario) []string {
	if slices.ContainsFunc(s.Flows, func(f scenario.Flow) bool { return f.UsesIperf() && f.Rate > 0 }) && namespaces.IperfSpins() {
		return []string{`iperf3 3.16 takes a whole core for each flow with a rate, which can put ratios 5% off; install another version, or use "source: constant"`}
	}
	return nil
}

// largestFrame returns the size of the largest frame that a flow sends.
func largestFrame(s *scenario.Scenario) (size int) {
	for _, flow := range s.Flows {
		if size = max(size, flow.Size); flow.ExponentialSizes {
			return maxFrame
		}
	}
	return size
}
