//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"math"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/prorata-router/prorata/internal/report"
)

// A tcpSetUp is TCP through one bottleneck.
type tcpSetUp struct {
	rate     string
	rtt      time.Duration
	controls string // one for each class, the best first
	count    int    // of connections in each class
	queue    string
	link     string // further settings of the bottleneck
	steady   bool   // its figures vary so little that a short run can judge them
}

const ms = time.Millisecond

var tcpSetUps = []tcpSetUp{
	{rate: "10Mbit", rtt: 40 * ms, controls: "reno", count: 1, queue: "discipline: fifo, limit: 33"},
	{rate: "10Mbit", rtt: 40 * ms, controls: "cubic", count: 1, queue: "discipline: fifo, limit: 33"},
	{rate: "10Mbit", rtt: 40 * ms, controls: "bbr", count: 1, queue: "discipline: fifo, limit: 100"},
	{rate: "2Mbit", rtt: 20 * ms, controls: "cubic", count: 4, queue: "discipline: fifo, limit: 20", steady: true},
	{rate: "50Mbit", rtt: 10 * ms, controls: "reno", count: 8, queue: "discipline: fifo, limit: 100", steady: true},
	{rate: "20Mbit", rtt: 20 * ms, controls: "bbr", count: 4, queue: "discipline: fifo, limit: 100"},
	{rate: "10Mbit", rtt: 40 * ms, controls: "cubic bbr", count: 1, queue: "discipline: fifo, limit: 33"},
	{rate: "20Mbit", rtt: 30 * ms, controls: "cubic", count: 1, queue: "discipline: fifo, limit: 100", link: "loss: 0.5%"},
	{rate: "20Mbit", rtt: 100 * ms, controls: "cubic", count: 2, queue: "discipline: pie"},
	{rate: "10Mbit", rtt: 40 * ms, controls: "reno", count: 4, queue: "discipline: codel", steady: true},
	{rate: "5Mbit", rtt: 80 * ms, controls: "cubic cubic cubic", count: 1, queue: "discipline: wred"},
	{rate: "20Mbit", rtt: 20 * ms, controls: "cubic cubic cubic", count: 2, queue: "trigger: red"},
	{rate: "10Mbit", rtt: 40 * ms, controls: "cubic cubic cubic", count: 2, queue: "trigger: red, ecn: true"},
	{rate: "40Mbit", rtt: 20 * ms, controls: "reno reno reno", count: 4, queue: "trigger: pie"},
	{rate: "20Mbit", rtt: 20 * ms, controls: "bbr bbr bbr", count: 2, queue: "trigger: red"},
}

func (u tcpSetUp) String() string {
	return strings.TrimSpace(fmt.Sprintf("%s %v %d %s, %s %s", u.rate, u.rtt, u.count, u.controls, u.queue, u.link))
}

func (u tcpSetUp) scenario(warmUp, duration time.Duration) string {
	text := fmt.Sprintf(`
warmup: %v
duration: %v
classes: [{name: gold, dscp: [AF11], loss: 1}, {name: silver, dscp: [AF12], loss: 2}, {name: bronze, dscp: [default], loss: 4}]
hosts: [a, b]
routers: [r, s]
links:
  - {from: a, to: r}
  - {from: r, to: s, rate: %s, delay: %v, queue: {%s}, %s}
  - {from: s, to: r, delay: %[4]v}
  - {from: s, to: b}
flows:
`, warmUp, duration, u.rate, u.rtt/2, u.queue, u.link)
	for i, control := range strings.Fields(u.controls) {
		text += fmt.Sprintf("  - {from: a, to: b, class: %s, source: tcp, congestion: %s, count: %d, ecn: %v}\n",
			olympic.Classes[i].Name, control, u.count, strings.Contains(u.queue, "ecn"))
	}
	return text
}

// With -v, this prints the figures of the manual's table.
func TestSimulatedTCPIsLikeLinux(t *testing.T) {
	t.Parallel()
	for _, u := range tcpSetUps {
		text := u.scenario(2*time.Second, 8*time.Second)
		if *everySetUp {
			text = u.scenario(10*time.Second, 50*time.Second)
		} else if !u.steady {
			continue
		}
		t.Run(u.String(), func(t *testing.T) {
			timed(t, 25)
			cores := watchCores()
			live := newShell(t).labRun(text, "-")
			granted := cores()

			var simulated report.Summary
			cmd := exec.CommandContext(t.Context(), program, "sim", "-", "--json", "--seeds", "5")
			cmd.Stdin = strings.NewReader(text)
			output, err := cmd.Output()
			check(t, err)
			check(t, json.Unmarshal(output, &simulated))
			u.compare(t, live, simulated, granted)
		})
	}
}

// compare allows that a link which ran for only a share of the time was slower by that share,
// and that its queue was longer or shorter by as much.
func (u tcpSetUp) compare(t *testing.T, live, simulated report.Summary, granted float64) {
	t.Helper()
	rateTolerance, waitTolerance := 0.15, 0.2
	if strings.Contains(u.controls, "bbr") {
		rateTolerance, waitTolerance = 0.25, 0.25
	}
	for i, flow := range live.Flows {
		t.Logf("%s: %.2f Mbit/s live, %.2f simulated; loss %.2f%% and %.2f%%", flow.Class,
			flow.Throughput/1e6, simulated.Flows[i].Throughput/1e6, 100*flow.Loss, 100*simulated.Flows[i].Loss)
		got := simulated.Flows[i].Throughput
		near(t, flow.Class+"'s simulated throughput", got, min(max(got, flow.Throughput), flow.Throughput/granted), rateTolerance)
	}
	got, want := 1000*simulated.Links[0].MeanWait, 1000*live.Links[0].MeanWait
	t.Logf("wait: %.1f ms live, %.1f simulated", want, got)
	if !*everySetUp { // In a short run, one stall of the machine decides the mean.
		got, want = 1000*simulated.Links[0].WaitP50, 1000*live.Links[0].WaitP50
		t.Logf("median wait: %.1f ms live, %.1f simulated", want, got)
	}
	if want = min(max(got, want*granted), want/granted); math.Abs(got-want) > 2 {
		near(t, "the simulated wait", got, want, waitTolerance)
	}
}
