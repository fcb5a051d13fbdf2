package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// prorata runs a command line, and returns its exit status and its two outputs.
func prorata(t *testing.T, args ...string) (status int, stdout, stderr string) {
	t.Helper()
	var out, errs strings.Builder
	status = execute(t.Context(), args, &out, &errs)
	return status, out.String(), errs.String()
}

func writeFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestExitStatusAndStreams(t *testing.T) {
	const classes = "classes: [{name: all, dscp: default, loss: 1}]\n"
	const oneHop = "../../configs/scenarios/one-hop.yaml"
	model := []string{"model", "pepd", "--mean-length", "6", "--high-share", "0.5", "--load", "1.6"}
	bare := writeFile(t, `
classes: [{name: gold, dscp: [EF], loss: 1}, {name: rest, dscp: [default], loss: 4}]
hosts: [a, b]
routers: [r1, r2]
links: [{from: a, to: r1}, {from: r1, to: r2, rate: 10M}, {from: r2, to: b, rate: 6M}]
flows: [{from: a, to: b, class: [gold, rest], rate: 18M}]`)
	bad := writeFile(t, classes+"ports: [{name: nowhere0, rate: fast}]")
	doubtful := writeFile(t, classes+"ports: [{name: nowhere0, queue: {limit: 9}}]\nmetrics: {listen: off}")

	for _, test := range []struct {
		args           []string
		status         int
		stdout, stderr string
	}{
		{[]string{"check", "-c", "../../configs/edge.yaml"}, 0, "discipline: epld-path", ""},
		{[]string{"check", "-c", doubtful}, 0, "limit: 9", "warning: " + doubtful + ":2: ports[0].queue: a queue without a rate"},
		{[]string{"check", "-c", bad}, 2, "", bad + `:2: ports[0].rate: "fast": not a rate`},
		{[]string{"run", "-c", bad}, 2, "", bad + ":2:"},
		{[]string{"run", "-c", doubtful}, 1, "", "port nowhere0: no such interface"},
		{[]string{"check", "-c", "missing.yaml"}, 2, "", "missing.yaml: cannot read it: no such file"},
		{[]string{"check"}, 2, "", `Run "prorata check --help"`},
		{[]string{"check", "edge.yaml"}, 2, "", `"edge.yaml"; if that is the configuration, write -c before it`},
		{[]string{"sim"}, 2, "", "name a scenario: a file, or an example"},
		{[]string{"sim", "one-hop", "wred"}, 2, "", `unexpected argument "wred"`},
		{[]string{"sim", "--help"}, 0, "cross-9-hops-light,", ""},
		{[]string{"help", "model", "pepd"}, 0, "--mean-length", ""},
		{[]string{"help", "chek"}, 2, "", `did you mean "check"?`},
		{[]string{"help", "model", "red"}, 2, "", `unknown command "red" for "prorata model"`},
		{[]string{"completion", "bash"}, 0, "__start_prorata", ""},
		{[]string{"completion", "csh"}, 2, "", `unknown command "csh"`},
		{[]string{"--version"}, 0, "built with go", ""},
		{[]string{"status", "--address", "127.0.0.1:109500"}, 2, "", "write HOST:PORT"},
		{[]string{"demo", "extra"}, 2, "", "extra"},
		{[]string{"run", "--fast"}, 2, "", "unknown flag"},
		{[]string{"chek"}, 2, "", "Did you mean"},
		{[]string{"sim", oneHop, "--set", "duration=3s"}, 0, "epld-path", ""},
		{[]string{"sim", oneHop, "--set", "duration=3s", "--set", "flows.*.rate=60M"}, 0, "The target ratio is infeasible on the link from r1 to h2", ""},
		{[]string{"sim", oneHop, "--set", "duration=3s", "--set", "flows.*.rate=60M", "--json"}, 0, `"infeasible": true`, "infeasible"},
		{[]string{"sim", oneHop, "--set", "duration=3s", "--sweep", "discipline=fifo,eds", "--csv"}, 0, "\neds,gold,gold,h1,h2,", ""},
		{[]string{"sim", oneHop, "--set", "duration=3s", "--discipline", "plr"}, 0, "plr", "red: has no effect under plr"},
		{[]string{"sim", oneHop, "--set", "duration=3s", "--set", "flows.gold.stop=1s"}, 0, "Flow gold sent nothing", ""},
		{[]string{"sim", bare}, 0, "The link from r1 to r2 has no carrier", ""},
		{[]string{"sim", bare}, 0, "The target ratio is infeasible for flow flow1/rest", ""},
		{[]string{"status", "--address", "http://127.0.0.1:10950"}, 2, "", "write HOST:PORT"},
		{[]string{"status", "--address", "127.0.0.1:x"}, 2, "", "write HOST:PORT"},
		{[]string{"capture", "--count", "-1"}, 2, "", "cannot be negative"},
		{[]string{"decode", oneHop}, 2, "", "not a pcap or pcapng file"},
		{[]string{"sim", oneHop, "--discipline", "blue"}, 2, "", "use one of fifo,"},
		{[]string{"sim", oneHop, "--sweep", "flows.gold.rate=1M,0M"}, 2, "", `command line: flows[0].rate: "0M": out of range`},
		{[]string{"sim", oneHop, "--sweep", "flows.tin.rate=1M"}, 2, "", "flows.tin.rate: no such setting"},
		{[]string{"sim", oneHop, "--sweep", "rate"}, 2, "", "SETTING=VALUE,VALUE"},
		{[]string{"sim", oneHop, "--seeds", "0"}, 2, "", "use 1 or more"},
		{[]string{"sim", oneHop, "--json", "--csv"}, 2, "", "json"},
		{[]string{"sim", oneHop, "--report", "/nowhere/r.html"}, 2, "", "there is no folder /nowhere"},
		{append(model, "--buffer", "120", "--low", "60", "--high", "80", "--json"), 0, `"goodput_high": 0.9551`, ""},
		{append(model, "--want-high", "0.9"), 0, "thresholds       low ", ""},
		{append(model, "--buffer", "50", "--low", "60", "--high", "80"), 2, "", "the thresholds must be in order"},
		{append(model, "--want-high", "1", "--want-low", "1"), 2, "", "160% of the link"},
		{model, 2, "", "give --buffer, --low and --high"},
		{[]string{"reproduce", "codel"}, 2, "", "use one of epld, pepd"},
		{[]string{"--help"}, 0, "demo", ""},
	} {
		status, stdout, stderr := prorata(t, test.args...)
		has := func(got, want string) bool { return strings.Contains(got, want) && (got == "") == (want == "") }
		if status != test.status || !has(stdout, test.stdout) || !has(stderr, test.stderr) {
			t.Errorf("%v: status %d\nstdout: %s\nstderr: %s", test.args, status, stdout, stderr)
		}
	}
}
