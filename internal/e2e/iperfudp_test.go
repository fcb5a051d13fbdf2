//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/result"
)

// On a busy machine, iperf3 is a poor instrument for UDP in two ways. A client that wakes late
// catches up with a burst, of which a queue must drop too much to keep any ratio. And a server
// that wakes late reports what overflowed its socket as lost on the way. So the sending kernel
// paces the flows, and both kernels count them.

// paceFlows is a command that holds an interface to a rate. The flows' sockets fill up
// before its limit, so it drops nothing.
func paceFlows(device string, rate aqm.Rate) string {
	return fmt.Sprintf("tc qdisc replace dev %s root tbf rate %v burst 16k limit 10m", device, rate)
}

// roomForStalls is a queue that holds what gathers while its router waits for a core. Overflow
// would cost every class alike. Under epld the trigger's thresholds grow with the limit.
func roomForStalls(discipline string) aqm.Config {
	if discipline == "epld" {
		return aqm.Config{Discipline: discipline, Limit: 500}
	}
	return aqm.Config{Discipline: discipline, LimitTime: 500 * time.Millisecond}
}

// fullPace is a little over the rate of the three flows.
const fullPace = 50 * aqm.Mbit

// countFlows returns nftables commands that count, from zero, each class's datagrams at a hook,
// which is "output" or "input". A client's greeting is too short to count.
func countFlows(hook string) string {
	rules := fmt.Sprintf("add table inet iperf; flush table inet iperf; add chain inet iperf %s { type filter hook %[1]s priority 0; }", hook)
	for i, class := range olympic.Classes {
		rules += fmt.Sprintf(`; add rule inet iperf %s udp dport %d udp length > 100 counter comment "%s_%[1]s"`, hook, firstIperfPort+i, class.Name)
	}
	return rules
}

const listCounts = "nft list table inet iperf"

// submatchNumber returns the number that a pattern's one group finds in a text.
func submatchNumber(t *testing.T, text, pattern string) float64 {
	t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(text)
	if match == nil {
		t.Fatalf("nothing matches %s in:\n%s", pattern, text)
	}
	x, err := strconv.ParseFloat(match[1], 64)
	check(t, err)
	return x
}

// talliesIn reads what listCounts has printed on both hosts.
func talliesIn(t *testing.T, output string) (tallies []result.Tally) {
	t.Helper()
	count := func(comment string) uint64 {
		return uint64(submatchNumber(t, output, `counter packets (\d+) .*"`+comment+`"`))
	}
	for _, class := range olympic.Classes {
		tallies = append(tallies, result.Tally{Sent: count(class.Name + "_output"), Delivered: count(class.Name + "_input")})
	}
	return tallies
}

// udpLoss sends 15 Mbit/s of UDP in each class with iperf3, and returns what became of it.
func udpLoss(t *testing.T, from, to *namespaces.Node, address netip.Addr, flags string) []result.Tally {
	t.Helper()
	// A client greets its server only once, so no link may be congested until all have.
	sh(t, from, "%s", paceFlows("eth0", fullPace/2))
	defer sh(t, from, "tc qdisc delete dev eth0 root")
	sh(t, from, "nft %s", countFlows("output"))
	sh(t, to, "nft %s", countFlows("input"))

	var clients []string
	for _, class := range olympic.Classes {
		clients = append(clients, fmt.Sprintf("--udp --bitrate 15M --tos %d %s", class.DSCP[0]<<2, flags))
	}
	wait := startIperf(t, from, to, address, clients...)
	eventually(t, "every flow has begun", func() bool { return !strings.Contains(sh(t, from, listCounts), "packets 0 ") })
	sh(t, from, "%s", paceFlows("eth0", fullPace))
	wait()

	var counts string
	eventually(t, "the last datagram has arrived", func() bool {
		before := counts
		counts = sh(t, to, listCounts)
		return counts == before
	})
	return talliesIn(t, sh(t, from, listCounts)+counts)
}

// An iperfPage is a page of the manual that sends UDP in each class with iperf3.
type iperfPage struct {
	path                 string
	setUp                string // what a test needs first
	onSender, onReceiver string // run a command on that host
	sendersDevice        string
	cleanUp              string // found in the block that takes the network down
}

// run runs the page as written, but for the build. It returns the output, and what became of each class.
func (page iperfPage) run(t *testing.T) (output string, loss []result.Tally) {
	t.Helper()
	needs(t, "tc", "nft")
	script := []string{page.setUp}
	for _, block := range codeBlocks(t, page.path, "sh") {
		switch {
		case strings.HasPrefix(block, "go build"):
			continue
		case strings.Contains(block, "iperf3 -c"):
			script = append(script, page.onSender+" "+paceFlows(page.sendersDevice, fullPace),
				fmt.Sprintf("%s nft '%s'", page.onSender, countFlows("output")),
				fmt.Sprintf("%s nft '%s'", page.onReceiver, countFlows("input")))
		case strings.Contains(block, page.cleanUp):
			script = append(script, page.onSender+" "+listCounts, page.onReceiver+" "+listCounts)
		}
		script = append(script, block)
	}

	output = string(runInCheckout(t, strings.Join(script, "\n")))
	for _, class := range olympic.Classes {
		if submatchNumber(t, output, class.Name+`:.* (\d+)/\d+ .*receiver`) == 0 {
			t.Errorf("iperf3 shows no loss for %s", class.Name)
		}
	}
	return output, talliesIn(t, output)
}
