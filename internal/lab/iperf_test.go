//go:build linux

package lab

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
)

func pacedTCP() *iperf {
	flow := &scenario.Flow{Name: "bulk", Source: scenario.IperfTCP, Classes: []int{0}, Count: 1, Size: 1514, Rate: 1_514_000}
	s := &scenario.Scenario{Duration: 1e9, Links: make([]scenario.Link, 1), Classes: []dataplane.Class{{Default: true}}}
	to := &namespaces.Node{Interfaces: []*namespaces.Interface{{IPv4: netip.MustParseAddr("198.18.0.1")}}}
	return &iperf{tap: &tap{
		flowCounter: &flowCounter{Flow: flow, scenario: s, to: to, parts: []*result.FlowOutcome{{Routes: []scenario.Route{{There: make([]scenario.Hop, 1)}}}}},
		leaving:     new(namespaces.Sink), arriving: new(namespaces.Sink),
	}}
}

// A longer write would leave a runt after every packet.
func TestPacedTCPWritesOneSegmentAtATime(t *testing.T) {
	if line := strings.Join(pacedTCP().clientArguments(), " "); !strings.HasSuffix(line, "--set-mss 1460 --bitrate 1448000 --length 1448") {
		t.Error(line)
	}
}

func TestAFlowThatNeverConnectedDrawsAWarning(t *testing.T) {
	f := pacedTCP()
	r := round{
		outcome: &result.Outcome{Job: result.Job{Scenario: f.scenario}, Live: new(result.Live)},
		builtIn: &builtIn{Generator: new(namespaces.Generator)}, taps: []*tap{f.tap}, network: &Network{Scenario: f.scenario},
	}
	r.addWarnings(nil)
	if warnings := r.outcome.Live.Warnings; len(warnings) != 1 || !strings.HasPrefix(warnings[0], "Flow bulk never began") {
		t.Errorf("%q", warnings)
	}
}
