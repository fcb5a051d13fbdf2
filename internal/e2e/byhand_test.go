//go:build linux

package e2e

import (
	"testing"
)

// A private /run keeps the names of the walk-through's namespaces from the machine.
func TestNetworkByHand(t *testing.T) {
	timed(t, 30)
	needs(t, "bash", "unshare", "mount", "ip", "iperf3", "curl")
	output, loss := iperfPage{
		path:          "docs/network.md",
		setUp:         "mount -t tmpfs tmpfs /run",
		onSender:      "ip netns exec h1",
		onReceiver:    "ip netns exec h2",
		sendersDevice: "eth1",
		cleanUp:       "netns delete",
	}.run(t)

	holdsRatio(t, loss, olympic.Classes, 0.05)
	contains(t, output, `prorata_path_loss_ratio{class="gold",port="eth1"} 0.1`)
}
