//go:build linux

package e2e

import (
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// runTutorial runs the page as written, but for the build.
func runTutorial(t *testing.T) []byte {
	t.Helper()
	var script strings.Builder
	script.WriteString("ip link set lo up\n")
	for _, block := range codeBlocks(t, "docs/tutorial.md", "sh") {
		if strings.Contains(block, "lab down") {
			script.WriteString("./prorata lab exec h2 -- nstat -asz UdpRcvbufErrors\n")
		}
		if !strings.HasPrefix(block, "go build") {
			script.WriteString(block)
		}
	}
	return runIperfPage(t, script.String())
}

func TestTutorial(t *testing.T) {
	needs(t, "bash", "unshare", "ip", "nstat", "ping", "iperf3", "curl", "prometheus")
	output := runTutorial(t)
	figure := func(pattern string) float64 {
		match := regexp.MustCompile(pattern).FindSubmatch(output)
		if match == nil {
			t.Fatalf("nothing matches %s", pattern)
		}
		x, err := strconv.ParseFloat(string(match[1]), 64)
		check(t, err)
		return x
	}

	var loss []float64
	for i, class := range olympic.Classes {
		lost := figure(class.Name + `:.* (\d+)/\d+ .*receiver`)
		loss = append(loss, lost/figure(class.Name+`:.* \d+/(\d+) .*receiver`))

		near(t, class.Name+"'s path loss at r3", figure(`path_loss_ratio\{class="`+class.Name+`",port="eth1",router="r3"\} (.*)`), loss[i], 0.05)
		near(t, class.Name+"'s drops in Prometheus", figure(`"class":"`+class.Name+`"\},"value":\[[0-9.]+,"(\d+)"`), lost, 0.2)
	}
	holdsRatio(t, loss, olympic.Classes, 0.05)
	contains(t, string(output), "3 packets transmitted, 3 received")
	contains(t, string(output), "Live page: http://127.0.0.1:10960/")
}
