package report

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/prorata-router/prorata/internal/result"
)

// detour loses its direct link at 2 s, and its only other one from 4 s to 5 s.
const detour = `
duration: 6s
window: 1s
classes: [{name: gold, dscp: [EF], loss: 1}, {name: bronze, dscp: [default], loss: 4}]
hosts: [a, b]
routers: [r1, r2]
links:
  - {from: a, to: r1}
  - {from: r1, to: b, rate: 1Mbit, delay: 10ms}
  - {from: r1, to: r2, rate: 1Mbit, delay: 30ms}
  - {from: r2, to: b}
events:
  - {at: 2s, from: r1, to: b, down: true}
  - {at: 4s, from: r1, to: r2, down: true}
  - {at: 5s, from: r1, to: r2, down: false}
flows:
  - {name: steady, from: a, to: b, class: gold, rate: 100Kbit}
  - {name: rest, from: a, to: b, class: bronze, rate: 100Kbit, start: 3s}
`

// parsedJSON returns what a program would read.
func parsedJSON(t *testing.T, r *Results) (s Summary) {
	check(t, json.Unmarshal([]byte(written(t, r.WriteJSON)), &s))
	return s
}

func TestPathsAndOutages(t *testing.T) {
	r := simulate(t, detour)
	flows := parsedJSON(t, r).Flows
	for i, want := range []string{"[a r1 b] [{2 [a r1 r2 b]} {4 []} {5 [a r1 r2 b]}] 1", "[a r1 r2 b] [{4 []} {5 [a r1 r2 b]}] 1"} {
		if got := fmt.Sprint(flows[i].Path, flows[i].LaterPaths, flows[i].CutOff); got != want || flows[i].Infeasible {
			t.Errorf("flow %d has %s, want %s", i, got, want)
		}
	}
	contains(t, written(t, r.WriteText), "cut off for 1 s a > r1 > r2 > b; from 4 s: cut off; from 5 s: a > r1 > r2 > b", "cut off flows steady and rest for 1 s")
	if row := csvRows(t, written(t, r.WriteCSV))[0]; row["path"] != "a > r1 > b" || row["cut_off_seconds"] != "1" {
		t.Errorf("the CSV has %v", row)
	}

	// A packet takes 4 ms to send. Of those delivered, three in five go the long way.
	near(t, "the median delay", flows[0].DelayP50, 0.034, 0.01)
	near(t, "the mean delay", flows[0].MeanDelay, 0.4*0.014+0.6*0.034, 0.05)
}

func TestGoodputAndCompletion(t *testing.T) {
	const tcp = "flows.*.source=tcp"
	r := simulate(t, dumbbell, tcp, "warmup=0s", "flows.*.size=1500", "flows.first.bytes=100000", "flows.first.count=2", "flows.second.bytes=100000000")
	flows := parsedJSON(t, r).Flows
	done, undone := flows[0].Completion, flows[1].Completion
	if done.Finished != 2 || done.Max != slices.Max(done.Times) || undone.Finished != 0 || undone.Connections != 1 {
		t.Fatalf("completions %+v and %+v", done, undone)
	}
	// The goodput counts from the flow's start, and its connections open within a millisecond of that.
	if opened := 8*200_000/flows[0].GoodputRate - done.Max; !(opened > 0 && opened < 0.001) {
		t.Errorf("a goodput of %v bit/s, for transfers that took up to %v s", flows[0].GoodputRate, done.Max)
	}
	contains(t, written(t, r.WriteText), "unfinished", "Some connections of flow second did not finish")

	messages := simulate(t, dumbbell, "flows.*.message=4").Points[0].Flows[1]
	near(t, "the goodput of messages", messages.GoodputRate, 1250e3*messages.Goodput, 0.01)
}

func TestSeriesAddUpToTheTotals(t *testing.T) {
	r := simulate(t, dumbbell, "links.2.loss=5%", "window=3s")
	sums, rows := map[string]float64{}, csvRows(t, written(t, r.WriteSeries))
	for _, row := range rows {
		figure := func(name string) float64 { x, _ := strconv.ParseFloat(row[name], 64); return x }
		sums[row["name"]+" sent"] += figure("sent")
		sums[row["name"]+" lost"] += figure("randomly_lost")
		sums[row["name"]+" bits"] += figure("throughput_bits_per_second") * (figure("end_seconds") - figure("start_seconds"))
	}
	if last := rows[len(rows)-1]; len(rows) != 3*3 || last["start_seconds"] != "8" || last["end_seconds"] != "10" || last["kind"] != "link" {
		t.Fatalf("%d rows, the last of which is %v", len(rows), last)
	}
	s := r.Points[0]
	near(t, "packets sent", sums["second sent"], float64(s.Flows[1].Sent), 0)
	near(t, "the flow's rate", sums["second bits"]/8, s.Flows[1].Throughput, 1e-9)
	near(t, "the link's rate", sums["r > s bits"]/8, 2e6, 0.01)
	near(t, "random loss", sums["r > s lost"]/sums["r > s sent"], s.Links[0].RandomLoss, 1e-9)
	near(t, "the wait", s.Links[0].MeanWait, s.Flows[0].MeanWait, 0.1)
}

// manyFlows has a flow of each class from each of some hosts, all through one link.
func manyFlows(classes, hosts int) string {
	var classList, hostList, links, flows []string
	for c := range classes {
		classList = append(classList, fmt.Sprintf("{name: class%d, dscp: [%d], loss: %d}", c, c, c+1))
	}
	for h := range hosts {
		hostList, links = append(hostList, fmt.Sprint("h", h)), append(links, fmt.Sprintf("{from: h%d, to: r}", h))
		for c := range classes {
			flows = append(flows, fmt.Sprintf("{from: h%d, to: s, class: class%d, source: poisson, rate: %dbit}", h, c, 2_400_000/classes/hosts))
		}
	}
	join := func(items []string) string { return strings.Join(items, ", ") }
	return fmt.Sprintf("duration: 4s\nwindow: 1s\nclasses: [%s]\nhosts: [s, %s]\nrouters: [r]\nlinks: [{from: r, to: s, rate: 2Mbit}, %s]\nflows: [%s]\n",
		join(classList), join(hostList), join(links), join(flows))
}

func TestLargeScenarioStartsWithASummary(t *testing.T) {
	summary, rest, _ := strings.Cut(written(t, simulate(t, manyFlows(2, 12)).WriteText), "Every flow and link")
	contains(t, summary, "Flows: 24,", "with 1 congested", "class1 12", "r > s")
	contains(t, rest, "flow24")
	if strings.Contains(written(t, simulate(t, dumbbell).WriteText), "Summary") {
		t.Error("a small scenario has a summary")
	}
}

// compared makes up a lab in which each flow got a quarter more than in the simulator, and 3 ms later.
func compared(t *testing.T) *Results {
	s := decode(t, dumbbell)
	live := runs(t, s, 1)[0]
	live.Live = new(result.Live)
	for _, f := range live.Flows {
		f.Bytes, f.Delay = f.Bytes*5/4, f.Delay+3e6*float64(f.Delivered)
	}
	r := resultsOf(live)
	r.Points[0].Compare(runs(t, s, 1))
	return r
}

func TestComparisonShowsDifferences(t *testing.T) {
	r := compared(t)
	lab, simulated := r.Points[0].Flows[0], r.Points[0].Simulated.Flows[0]
	contains(t, written(t, r.WriteText), fmt.Sprintf("first %.2f (%.2f) -20.0%% %.2f (%.2f) -3.00",
		lab.Throughput/1e6, simulated.Throughput/1e6, 1e3*lab.MeanDelay, 1e3*simulated.MeanDelay))
	contains(t, written(t, r.WriteSeries), ",lab,1,", ",sim,1,")
}
