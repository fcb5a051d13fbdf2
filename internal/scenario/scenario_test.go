package scenario

import (
	"fmt"
	"io/fs"
	"strings"
	"testing"

	"github.com/prorata-router/prorata/configs"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

const sample = `duration: 20s
warmup: 2s
classes: [{name: gold, dscp: [AF11], loss: 1}, {name: bronze, dscp: [default], loss: 4}]
hosts: [h1, h2, h3]
routers: [r1, r2]
links:
  - {from: h1, to: r1}
  - {from: r1, to: r2, rate: 40Mbit, delay: 5ms, carrier: {type: shim, ethertype: 0x88B5}, queue: {limit: 100}}
  - {from: r2, to: h2}
  - {from: h2, to: h3}
flows:
  - {name: video, from: h1, to: h2, class: gold, source: onoff, count: 100, rate: 15Mbit, size: 500, burst: 0.5ms, idle: 0.5ms}
`

func parse(t *testing.T, text string) *yamlfile.File {
	t.Helper()
	file, err := yamlfile.Parse("s.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func mustDecode(t *testing.T, file *yamlfile.File) *Scenario {
	t.Helper()
	s, err := Decode(file, "")
	if err != nil || len(file.Warnings()) > 0 {
		t.Fatal(err, file.Warnings())
	}
	return s
}

func TestExamplesAreValid(t *testing.T) {
	paths, _ := fs.Glob(configs.Scenarios, "scenarios/*.yaml")
	if len(paths) == 0 {
		t.Error("no example files")
	}
	for _, path := range paths {
		text, err := configs.Scenarios.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		mustDecode(t, parse(t, string(text)))
	}
}

func TestErrorsNameTheLine(t *testing.T) {
	for _, test := range []struct{ old, new, want string }{
		{"from: r2, to: h2", "from: r3, to: h2", `s.yaml:9: links[2].from: "r3": unknown node;`},
		{"to: h2, class", "to: host, class", `s.yaml:12: flows[0].to: "host": unknown node; use one of h1, h2, h3, r1, r2`},
		{"to: h2, class", "to: h1, class", `s.yaml:12: flows[0].to: "h1": the flow goes from a node to itself`},
		{"to: h2, class", "to: h3, class", `s.yaml:12: flows[0].to: "h3": cannot be reached from h1`},
		{"class: gold", "class: glod", `s.yaml:12: flows[0].class: "glod": unknown class; did you mean "gold"?`},
		{"class: gold", "class: [gold, bronze], shares: [1]", `s.yaml:12: flows[0].shares: 1 shares for 2 classes`},
		{"15Mbit", "0Mbit", `s.yaml:12: flows[0].rate: "0Mbit": out of range`},
		{"40Mbit", "0Mbit", `s.yaml:8: links[1].rate: "0Mbit": out of range`},
		{"rate: 15Mbit, ", "", `s.yaml:12: flows[0].rate: missing`},
		{"count: 100", "count: 0", `s.yaml:12: flows[0].count: "0": use a whole number from 1`},
		{"onoff", "on-off", `s.yaml:12: flows[0].source: "on-off": unknown word; did you mean "onoff"?`},
		{"onoff", "pareto, shape: 1", `s.yaml:12: flows[0].shape: "1": the periods would have no mean`},
		{"size: 500", "start: 30s", `s.yaml:12: flows[0].start: "30s": the flow would have stopped by then`},
		{"limit: 100", "trigger: blue", `s.yaml:8: links[1].queue.trigger: "blue": not a trigger`},
		{"to: r1}", "to: r1, carrier: {type: dscp}}", `s.yaml:7: links[0].carrier: a host cannot read a carrier`},
		{"[r1, r2]", "[r1, r2, h1]", `s.yaml:5: routers[2]: "h1": two nodes have this name`},
		{"[default]", "[af11]", `s.yaml:3: classes[1].dscp[0]: "af11": codepoint AF11 is already in class gold`},
		{"onoff", "iperf3-udp, message: 5", `s.yaml:12: flows[0].message: "5": iperf3-udp sends no messages`},
		{"onoff, count: 100", "iperf3-tcp, count: 200", `s.yaml:12: flows[0].count: "200": iperf3 has at most 128 streams`},
		{"gold, source: onoff", "[gold, bronze], source: iperf3-udp", `s.yaml:12: flows[0].class: iperf3-udp sends in one class`},
		{"[r1, r2]", "[" + strings.Repeat("r, ", 1997) + "r]", `s.yaml:5: routers: 1998 routers beside 3 hosts; list at most 1997`},
		{"links:\n", "links:\n" + strings.Repeat("  - x\n", 4997), `s.yaml:6: links: 5001 links; list at most 5000`},
		{"flows:\n", "flows:\n" + strings.Repeat("  - x\n", 5000), `s.yaml:11: flows: 5001 flows; list at most 5000`},
		{"to: h3}", "to: h3, loss: 2}", `s.yaml:10: links[3].loss: "2": not a share`},
		{"to: h3}", "to: h3, loss: 90%, loss_burst: 2}", `s.yaml:10: links[3].loss_burst: "2": out of range for a loss of 90%`},
		{"to: h3}", "to: h3, cost: 0}", `s.yaml:10: links[3].cost: "0": use a whole number from 1`},
		{"flows:", "events: [{at: 1s, from: r1, to: h2, down: true}]\nflows:", `s.yaml:11: events[0].to: "h2": no link joins it to r1`},
		{"flows:", "events: [{at: 1s, from: r1, to: r2}]\nflows:", `s.yaml:11: events[0]: the event changes nothing`},
		{"flows:", "events: [{from: r1, to: r2, loss: 1%}]\nflows:", `s.yaml:11: events[0].at: missing`},
		{"flows:", "events: [{at: 1s, from: r1, to: h1, rate: 1M}]\nflows:", `s.yaml:11: events[0].rate: "1M": the link has no rate to change`},
		{"flows:", "events: [{at: 1s, from: r1, to: r2, delay: 11s}]\nflows:", `s.yaml:11: events[0].delay: "11s": out of range`},
		{"onoff", "tcp, bytes: 1Mbps", `s.yaml:12: flows[0].bytes: "1Mbps": not a number of bytes`},
		{"onoff", "ping, interval: 1s", `s.yaml:12: flows[0].interval: "1s": the rate already says`},
		{"warmup: 2s", "warmup: 20s", `s.yaml:2: warmup: "20s": leaves nothing`},
		{"warmup: 2s", "window: 1ms", `s.yaml:2: window: "1ms": makes more than 1000 windows`},
	} {
		_, err := Decode(parse(t, strings.Replace(sample, test.old, test.new, 1)), "")
		if err == nil || !strings.HasPrefix(err.Error(), test.want) {
			t.Errorf("got  %v\nwant %s", err, test.want)
		}
	}
}

func TestOverrides(t *testing.T) {
	file := parse(t, sample).With("flows.vid*.count", "7").With("links[1].queue.red.max", "50").
		With("links.*.delay", "1ms").With("classes.bronze.loss", "9").With("flows.0.class", "bronze")
	s := mustDecode(t, file)
	if got := fmt.Sprint(s.Flows[0].Count, s.Links[1].Queue.RED.Max, s.Links[0].Delay, s.Links[1].Delay, s.Classes[1].Loss, s.Flows[0].Classes); got != "7 50 1ms 1ms 9 [1]" {
		t.Errorf("got %s", got)
	}
}

func TestPathsAreShortestAndGoEitherWay(t *testing.T) {
	s := &Scenario{Hosts: []string{"a", "b", "c"}, Routers: []string{"1", "2", "3"}}
	for _, ends := range []string{"a1", "12", "23", "3b", "1c", "cb", "13"} {
		s.Links = append(s.Links, Link{From: ends[:1], To: ends[1:]})
	}
	if got := fmt.Sprint(s.Paths().Between("b", "a")); got != "[{3 3 b 3} {6 6 3 1} {0 0 1 a}]" {
		t.Errorf("path %s", got)
	}
}

func TestAnotherDisciplineKeepsATriggerOnlyIfItCan(t *testing.T) {
	for discipline, want := range map[string]string{"plr": "pie", "wred": "red", "fifo": "tail"} {
		s, err := Decode(parse(t, strings.Replace(sample, "limit: 100", "trigger: pie", 1)), discipline)
		if err != nil || s.Queue(s.Links[1]).WithDefaults().Trigger != want || s.Links[0].Queue.Discipline != "" {
			t.Errorf("%s: %v, with %+v", discipline, err, s.Links)
		}
	}
}
