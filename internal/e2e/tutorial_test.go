//go:build linux

package e2e

import (
	"testing"
)

func TestTutorial(t *testing.T) {
	timed(t, 50)
	needs(t, "bash", "unshare", "ip", "ping", "iperf3", "curl", "prometheus")
	output, loss := iperfPage{
		path:          "docs/tutorial.md",
		setUp:         "ip link set lo up",
		onSender:      "./prorata lab exec h1 --",
		onReceiver:    "./prorata lab exec h2 --",
		sendersDevice: "eth0",
		cleanUp:       "lab down",
	}.run(t)
	figure := func(pattern string) float64 { return submatchNumber(t, output, pattern) }
	for i, class := range olympic.Classes {
		lost := float64(loss[i].Sent - loss[i].Delivered)

		near(t, class.Name+"'s path loss at r3", figure(`path_loss_ratio\{class="`+class.Name+`",port="eth1",router="r3"\} (.*)`), loss[i].Loss(), 0.05)
		near(t, class.Name+"'s drops in Prometheus", figure(`"class":"`+class.Name+`"\},"value":\[[0-9.]+,"(\d+)"`), lost, 0.2)
	}
	holdsRatio(t, loss, olympic.Classes, 0.05)
	contains(t, output, "3 packets transmitted, 3 received")
	contains(t, output, "Live page: http://127.0.0.1:10960/")
}
