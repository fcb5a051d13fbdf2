//go:build linux

package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/prorata-router/prorata/internal/config/yamlfile"
	"github.com/prorata-router/prorata/internal/lab"
	"github.com/prorata-router/prorata/internal/report"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
)

// labRun returns the figures of "lab run", whose scenario may be on its input.
func (s *shell) labRun(input string, args ...string) report.Summary {
	s.t.Helper()
	summary, _ := s.labRunWithWarnings(input, args...)
	return summary
}

func (s *shell) labRunWithWarnings(input string, args ...string) (summary report.Summary, stderr string) {
	s.t.Helper()
	job := s.start(input, append([]string{program, "lab", "run", "--json"}, args...)...)
	stdout, stderr := job.mustEnd(0)
	check(s.t, json.Unmarshal([]byte(stdout), &summary))
	if stderr != "" {
		s.t.Log(stderr)
	}
	return summary, stderr
}

func TestLiveLossIsTheSimulated(t *testing.T) {
	t.Parallel()
	// Each is long enough for 700 drops of gold.
	for example, duration := range map[string]string{"one-hop": "5s", "three-bottlenecks": "3s"} {
		t.Run(example, func(t *testing.T) {
			timed(t, 50)
			runBesideSimulator(t, example, duration)
		})
	}
}

func TestEPLDPathHoldsTheRatioUnderCrossTraffic(t *testing.T) {
	alone(t)
	holdsRatio(t, throughTraffic(runBesideSimulator(t, "cross-3-hops", "16s")), olympic.Classes, 0.05)
}

// runBesideSimulator runs an example in a lab, and checks its figures against the simulator's.
func runBesideSimulator(t *testing.T, example, duration string) report.Summary {
	t.Helper()
	got := newShell(t).labRun("", example, "--compare", "--set", "warmup=1s", "--set", "duration="+duration)
	for i, flow := range got.Flows {
		t.Logf("%s: %.2f%% live, %.2f%% simulated", flow.Name, 100*flow.Loss, 100*got.Simulated.Flows[i].Loss)
		near(t, flow.Name, flow.Loss, got.Simulated.Flows[i].Loss, 0.1)
	}
	for i, link := range got.Links {
		want := got.Simulated.Links[i]
		near(t, "loss after "+link.From, link.Loss, want.Loss, 0.2)
		near(t, "use after "+link.From, link.Utilisation, want.Utilisation, 0.2)
		near(t, "queue after "+link.From, link.MeanQueue, want.MeanQueue, 0.3)
	}
	return got
}

// throughTraffic returns the tallies of an example's first flows, one for each class, which cross every link.
func throughTraffic(got report.Summary) (tallies []result.Tally) {
	for _, flow := range got.Flows[:len(olympic.Classes)] {
		tallies = append(tallies, result.Tally{Sent: flow.Sent, Delivered: flow.Delivered})
	}
	return tallies
}

func TestNineLiveHopsHoldTheRatio(t *testing.T) {
	alone(t)
	// The rates stay, but more of the packets are the ones to judge. That leaves
	// 1% of noise in 10 s, where packets of one size would leave 5%.
	args := []string{"cross-9-hops-light", "--set", "duration=12s", "--set", "flows.cross*.size=1000"}
	for _, class := range olympic.Classes {
		args = append(args, "--set", "flows."+class.Name+".size=100")
	}
	holdsRatio(t, throughTraffic(newShell(t).labRun("", args...)), olympic.Classes, 0.05)
}

func TestLastRouterKnowsTheLossThatTheHostsCount(t *testing.T) {
	timed(t, 40)
	needs(t)
	file, err := yamlfile.Read("../../configs/scenarios/three-bottlenecks.yaml")
	check(t, err)
	// The gauge's window then holds the whole run.
	s, err := scenario.Decode(file.With("warmup", "0s").With("duration", "3s"), "")
	check(t, err)
	network, err := lab.Build(t.Context(), program, s)
	check(t, err)
	defer func() { check(t, network.Close()) }()

	outcome, err := network.Measure(t.Context(), 1)
	check(t, err)
	last := scrape(t, network.Node("r3").Router)
	for _, flow := range outcome.Flows {
		gauge := last.sum("path_loss_ratio", "eth1", flow.Name)
		t.Logf("%s: %.2f%% by the router, %.2f%% by the hosts", flow.Name, 100*gauge, 100*flow.Loss())
		near(t, flow.Name, gauge, flow.Loss(), 0.05)
	}
}

const twoClasses = `
classes: [{name: gold, dscp: [BE], loss: 1}, {name: rest, dscp: [default], loss: 4}]
`

func TestLabRunsIperfWithAndWithoutECN(t *testing.T) {
	timed(t, 25)
	needs(t, "iperf3")
	got := newShell(t).asNobody().labRun(twoClasses+`
duration: 4s
warmup: 1s
hosts: [a, b]
routers: [r]
links: [{from: a, to: r}, {from: r, to: b, rate: 10Mbit, delay: 2ms, queue: {ecn: true}}]
flows:
  - {name: plain,  from: a, to: b, class: rest, source: iperf3-tcp, count: 2}
  - {name: marked, from: a, to: b, class: rest, source: iperf3-tcp, count: 2, ecn: true}
  - {name: udp,    from: a, to: b, class: rest, source: iperf3-udp, count: 2, ecn: true, rate: 2Mbit, size: 200}
`, "-")

	plain, marked, udp := got.Flows[0], got.Flows[1], got.Flows[2]
	if plain.Marked > 0 || plain.Loss == 0 || marked.Marked == 0 || udp.Marked == 0 {
		t.Errorf("only flows with ECN should be marked, and the other should lose: %+v", got.Flows)
	}
	near(t, "packets of UDP", float64(udp.Sent), 3*2e6/8/200, 0.2)
	near(t, "throughput", plain.Throughput+marked.Throughput+udp.Throughput, 10e6, 0.2)
	if udp.MeanDelay < 0.002 {
		t.Errorf("a delay of %v s on a link of 2 ms", udp.MeanDelay)
	}
}

// Host b has two links, and the shortest way from a to c would be through it.
// Each flow meets one queue, whose losses the simulator and the lab must share.
func TestLabHasTheSimulatorsPathsAndMessages(t *testing.T) {
	timed(t, 15)
	got := newShell(t).labRun(twoClasses+`
duration: 4s
hosts: [a, b, c, alone]
routers: [r1, r2, r3, r4, unused]
links:
  - {from: a, to: r1}
  - {from: r1, to: b}
  - {from: b, to: r4, rate: 1Mbit, queue: {discipline: epd, limit: 40, pepd: {high: 20}}}
  - {from: r1, to: r2}
  - {from: r2, to: r3, delay: 300ms, carrier: {type: shim, ethertype: 0x88B5}}
  - {from: r3, to: r4}
  - {from: r4, to: c}
flows:
  - {name: far,    from: a, to: c, class: [gold, rest], rate: 200Kbit, size: 2000, sizes: exponential}
  - {name: frames, from: b, to: c, class: gold, rate: 2Mbit, message: 5}
`, "-", "--compare")

	for _, far := range got.Flows[:2] {
		if far.Sent == 0 || far.Loss != 0 || far.MeanDelay < 0.3 {
			t.Errorf("%+v", far)
		}
	}
	frames, simulated := got.Flows[2], got.Simulated.Flows[2]
	near(t, "loss at a host's own link", frames.Loss, simulated.Loss, 0.25)
	near(t, "share of the packets delivered that are in whole messages", frames.Goodput/(1-frames.Loss), 1, 0.05)
}

func TestIperfKeepsItsRateToAHostsSecondLink(t *testing.T) {
	timed(t, 10)
	needs(t, "iperf3")
	got := newShell(t).labRun(twoClasses+`
duration: 2500ms
warmup: 1s
hosts: [a, b]
routers: [r1, r2]
links: [{from: b, to: r2}, {from: a, to: r1}, {from: r1, to: b, rate: 10Mbit}]
flows:
  - {name: udp, from: a, to: b, class: rest, source: iperf3-udp, rate: 1Mbit}
  - {name: tcp, from: a, to: b, class: rest, source: iperf3-tcp, rate: 2Mbit}
`, "-")
	near(t, "UDP", got.Flows[0].Throughput, 1e6, 0.2)
	near(t, "TCP", got.Flows[1].Throughput, 2e6, 0.2)
}

func TestLabRunSaysWhenTheMachineIsTheBottleneck(t *testing.T) {
	alone(t)
	for rate, want := range map[string]bool{"40Kbit": false, "100Gbit": true} {
		got, stderr := newShell(t).labRunWithWarnings(twoClasses+`
duration: 600ms
warmup: 400ms
hosts: [a, b]
routers: [r]
links: [{from: a, to: r}, {from: r, to: b, rate: 100Gbit}]
flows: [{from: a, to: b, class: gold, rate: `+rate+`}]`, "-")
		if got.MachineBound != want || strings.Contains(stderr, "The machine, not a link, was the bottleneck") != want {
			t.Errorf("at %s: machine_bound is %t\n%s", rate, got.MachineBound, stderr)
		}
	}
}

func TestCtrlCGivesTheResultsSoFar(t *testing.T) {
	alone(t)
	needs(t, "iperf3")
	path := filepath.Join(t.TempDir(), "report.html")
	job := newShell(t).start("", program, "lab", "run", "tutorial", "--set", "warmup=0s", "--set", "flows.gold.source=poisson",
		"--compare", "--seeds", "2", "--report", path)
	eventually(t, "iperf3 runs", func() bool { return processesWith(t, "iperf3\x00--client") == 2 })
	time.Sleep(time.Second)
	check(t, syscall.Kill(-job.cmd.Process.Pid, syscall.SIGINT)) // as a terminal does

	stdout, _ := job.mustEnd(0)
	page, err := os.ReadFile(path)
	check(t, err)
	for _, want := range []string{"bronze", "(sim)", "The run was interrupted after", "Only 1 of the 2 runs"} {
		contains(t, stdout, want)
		contains(t, string(page), want)
	}
	if left := processesWith(t, ""); left > 0 || strings.Contains(stdout, "sent nothing") {
		t.Errorf("%d processes are left\n%s", left, stdout)
	}
}

func TestLabRefusesACongestionControlThatTheKernelLacks(t *testing.T) {
	sideBySide(t)
	needs(t, "iperf3")
	_, stderr := newShell(t).start("", program, "lab", "run", "tcp", "--set", "flows.silver.congestion=none").mustEnd(2)
	contains(t, stderr, "flows[1].congestion")
	contains(t, stderr, "this kernel has no congestion control none; use one that it has (reno")
}
