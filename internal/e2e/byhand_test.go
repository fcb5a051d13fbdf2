//go:build linux

package e2e

import (
	"regexp"
	"strconv"
	"testing"

	"github.com/prorata-router/prorata/internal/result"
)

// A private /run keeps the names of the walk-through's namespaces from the machine.
func TestNetworkByHand(t *testing.T) {
	timed(t, 30)
	needs(t, "bash", "unshare", "mount", "ip", "nstat", "iperf3", "curl")
	output := iperfPage{
		path:       "docs/network.md",
		setUp:      "mount -t tmpfs tmpfs /run",
		onReceiver: "ip netns exec h2",
		cleanUp:    "netns delete",
	}.run(t)

	var loss []result.Tally
	for _, class := range olympic.Classes {
		match := regexp.MustCompile(class.Name + `:.* (\d+)/(\d+) .*receiver`).FindSubmatch(output)
		if match == nil {
			t.Fatalf("no result for %s", class.Name)
		}
		lost, _ := strconv.Atoi(string(match[1]))
		sent, _ := strconv.Atoi(string(match[2]))
		loss = append(loss, delivered(float64(sent), float64(lost)))
	}
	holdsRatio(t, loss, olympic.Classes, 0.05)
	contains(t, string(output), `prorata_path_loss_ratio{class="gold",port="eth1"} 0.1`)
}
