//go:build linux

package e2e

import (
	"regexp"
	"strconv"
	"testing"

	"github.com/prorata-router/prorata/internal/result"
)

func TestTutorial(t *testing.T) {
	timed(t, 40)
	needs(t, "bash", "unshare", "ip", "nstat", "ping", "iperf3", "curl", "prometheus")
	output := iperfPage{
		path:       "docs/tutorial.md",
		setUp:      "ip link set lo up",
		onReceiver: "./prorata lab exec h2 --",
		cleanUp:    "lab down",
	}.run(t)
	figure := func(pattern string) float64 {
		match := regexp.MustCompile(pattern).FindSubmatch(output)
		if match == nil {
			t.Fatalf("nothing matches %s", pattern)
		}
		x, err := strconv.ParseFloat(string(match[1]), 64)
		check(t, err)
		return x
	}

	var loss []result.Tally
	for i, class := range olympic.Classes {
		lost := figure(class.Name + `:.* (\d+)/\d+ .*receiver`)
		loss = append(loss, delivered(figure(class.Name+`:.* \d+/(\d+) .*receiver`), lost))

		near(t, class.Name+"'s path loss at r3", figure(`path_loss_ratio\{class="`+class.Name+`",port="eth1",router="r3"\} (.*)`), loss[i].Loss(), 0.05)
		near(t, class.Name+"'s drops in Prometheus", figure(`"class":"`+class.Name+`"\},"value":\[[0-9.]+,"(\d+)"`), lost, 0.2)
	}
	holdsRatio(t, loss, olympic.Classes, 0.05)
	contains(t, string(output), "3 packets transmitted, 3 received")
	contains(t, string(output), "Live page: http://127.0.0.1:10960/")
}
