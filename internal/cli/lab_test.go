//go:build linux && !routeronly

package cli

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

// None of these gets as far as building a network.
func TestLabRefusesBadInput(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	var routers []string
	for i := range 65 {
		routers = append(routers, fmt.Sprint("r", i))
	}
	large := writeFile(t, `classes: [{name: all, dscp: default, loss: 1}]
hosts: [a, b]
routers: [`+strings.Join(routers, ", ")+`]
links: [{from: a, to: b}]
flows: [{from: a, to: b, class: all, rate: 1M}]`)

	for _, test := range []struct {
		line   string
		status int
		stderr string
	}{
		{"lab run tutorial", 1, "flow gold needs iperf3, which is not on the PATH; install it"},
		{"lab up tutorial --load", 1, "flow gold needs iperf3"},
		{"lab run tcp --compare --set flows.gold.congestion=vegas", 2, `flows[0].congestion: "vegas": the simulator has no model of it`},
		{"compare one-hop --set flows.gold.source=tcp --set flows.gold.size=130", 2, "out of range for a lab; use 142 to 9014 bytes"},
		{"lab up tcp --load --set flows.gold.congestion=none", 2, "this kernel has no congestion control none"},
		{"lab run tutorail", 2, `nor is it an example: did you mean "tutorial"?`},
		{"lab up missing.yaml", 2, "missing.yaml: cannot read it: no such file"},
		{"lab up " + large, 2, large + ":3: routers: 65 routers; a lab holds up to 64"},
		{"lab run one-hop --set flows.gold.size=42", 2, `flows[0].size: "42": out of range for a lab; use 60 to 9014 bytes`},
		{"lab run one-hop --sweep flows.gold.count=1,20000", 2, "20000 sources so far; a lab holds up to 10000"},
		{"lab run one-hop --report /nowhere/r.html", 2, "there is no folder /nowhere"},
		{"lab up one-hop --name a/b", 2, "use up to 64 letters"},
		{"lab up one-hop --listen 10960", 2, "write HOST:PORT"},
		{"lab exec h1", 2, "name one node and a command"},
		{"lab exec h1 h2 -- true", 2, "name one node and a command"},
		{"lab exec h1 ping -c 1 h2", 2, "write -- before the command"},
		{"lab exec -- ping h2", 1, `run "h2" in node "ping": it is not on the PATH`},
		{"lab dwon", 2, `did you mean "down"?`},
		{"lab start", 2, "unknown command"},
	} {
		status, stdout, stderr := prorata(t, strings.Fields(test.line)...)
		if status != test.status || stdout != "" || !strings.Contains(stderr, test.stderr) {
			t.Errorf("%s: status %d\nstdout: %s\nstderr: %s", test.line, status, stdout, stderr)
		}
	}
}

func TestAnExampleDoesNotStandInForAnUnreadableFile(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.Symlink("one-hop", "one-hop"); err != nil { // which not even root can read
		t.Fatal(err)
	}
	if status, _, stderr := prorata(t, "sim", "one-hop"); status != 2 || !strings.Contains(stderr, "one-hop: cannot read it") {
		t.Errorf("status %d: %s", status, stderr)
	}
}
