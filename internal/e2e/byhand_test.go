//go:build linux

package e2e

import (
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// The walk-through runs as written, but for the build. A private /run keeps its
// namespaces' names from the machine.
func TestNetworkByHand(t *testing.T) {
	needs(t, "bash", "unshare", "mount", "ip", "nstat", "iperf3", "curl")
	var script strings.Builder
	script.WriteString("mount -t tmpfs tmpfs /run\n")
	for _, block := range codeBlocks(t, "docs/by-hand.md", "sh") {
		if strings.Contains(block, "netns delete") {
			script.WriteString("ip netns exec h2 nstat -asz UdpRcvbufErrors\n")
		}
		if !strings.HasPrefix(block, "go build") {
			script.WriteString(block)
		}
	}
	output := runIperfPage(t, script.String())

	var loss []float64
	for _, class := range olympic.Classes {
		match := regexp.MustCompile(class.Name + `:.* (\d+)/(\d+) .*receiver`).FindSubmatch(output)
		if match == nil {
			t.Fatalf("no result for %s", class.Name)
		}
		lost, _ := strconv.Atoi(string(match[1]))
		sent, _ := strconv.Atoi(string(match[2]))
		loss = append(loss, float64(lost)/float64(sent))
	}
	holdsRatio(t, loss, olympic.Classes, 0.05)
	contains(t, string(output), `prorata_path_loss_ratio{class="gold",port="eth1"} 0.1`)
}
