//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/internal/monitor/status"
)

// The first queue is 0.6 s long, so that a busy machine's own delays are small beside it. The
// others are for the manual's table, and need a quiet machine.
func TestShownDelayIsWhatPingMeasures(t *testing.T) {
	timed(t, 10)
	ports := []dataplane.Port{{Rate: aqm.Mbit, Queue: aqm.Config{Discipline: "fifo", Limit: 160}}}
	if *everySetUp {
		ports = append(ports,
			dataplane.Port{Rate: 10 * aqm.Mbit, Queue: aqm.Config{Discipline: "epld-path", Trigger: "pi2"}},
			dataplane.Port{Rate: 10 * aqm.Mbit, Queue: aqm.Config{Discipline: "fifo", Limit: 10}})
	}
	for _, port := range ports {
		t.Run(fmt.Sprint(port.Queue.Discipline, " at ", port.Rate), func(t *testing.T) { compareDelayWithPing(t, port) })
	}
}

// The pings have a class to themselves, so the status describes the very packets that ping timed.
func compareDelayWithPing(t *testing.T, port dataplane.Port) {
	config := olympic
	config.Classes = append(slices.Clone(config.Classes), dataplane.Class{Name: "probe", DSCP: []dscp.Codepoint{46}, Loss: 1})
	l := newLone(t).startWith(t, config, port)
	ping(t, l.a, "", l.b.IPv4()) // resolves the neighbours
	overload(t, l, port.Rate*3/2)

	// An IP packet of 486 bytes is as large as those of the load.
	var trips []float64
	output := ping(t, l.a, "-Q 0xb8 -s 458 -c 200 -i 0.02", l.b.IPv4())
	for _, match := range regexp.MustCompile(`time=([0-9.]+) ms`).FindAllStringSubmatch(output, -1) {
		trips = append(trips, number(match[1])/1e3)
	}
	slices.Sort(trips)

	probe := statusOf(t, l.Router).Ports[1].Classes[3]
	if len(trips) < 50 || probe.DelayP50 == nil {
		t.Fatalf("%+v\n%s", probe, output)
	}
	for q, shown := range map[float64]float64{0.5: *probe.DelayP50, 0.99: *probe.DelayP99} {
		measured := trips[int(math.Ceil(q*float64(len(trips))))-1]
		t.Logf("p%.0f is shown as %.1f ms, and ping measured %.1f ms", 100*q, 1e3*shown, 1e3*measured)
		near(t, fmt.Sprint("quantile ", q), shown, measured, max(0.1, time.Millisecond.Seconds()/measured))
	}
}

func TestVerdictOnLossOutsideTheQueue(t *testing.T) {
	sideBySide(t)
	l := newLone(t).start(t, aqm.Mbit)
	sh(t, l.a, "ip route add 198.19.255.1 via %s", l.node.IPv4())
	ping(t, l.a, "-c 30 -i 0.01 -W 0.1", netip.MustParseAddr("198.19.255.1")) // the router has no route there
	contains(t, sh(t, l.node, "%s status", program), "this hop: loss outside the queue")
	contains(t, statusOf(t, l.Router).Ports[0].Advice, "as no_route")
}

// Host b sends over a link with a rate, so the lab gives it a shaper.
const reverseFlow = `
duration: 20s
classes: [{name: gold, dscp: [EF], loss: 1}, {name: bronze, dscp: [default], loss: 4}]
hosts: [a, b]
routers: [r]
links: [{from: a, to: r}, {from: r, to: b, rate: 4Mbit}]
flows:
  - {from: a, to: b, class: [gold, bronze], rate: 5Mbit}
  - {from: b, to: a, class: bronze, rate: 1Mbit}
`

func TestLabWithTrafficBothWaysIsOnTarget(t *testing.T) {
	timed(t, 10)
	node, path := newLone(t).node, filepath.Join(t.TempDir(), "both.yaml")
	check(t, os.WriteFile(path, []byte(reverseFlow), 0o600))
	spawn(t, node, "%s lab up %s --name both --load --foreground", program, path)

	var text string
	persist(t, func() error {
		var s status.Status
		page, err := fetch(t.Context(), node, labAddress+"/status")
		if err != nil {
			return err
		}
		check(t, json.Unmarshal([]byte(page), &s))
		if text = strings.Join(strings.Fields(s.String()), " "); strings.Count(text, "r > b on target") != 2 {
			return fmt.Errorf("not on target both end to end and at the hop:\n%v", s)
		}
		return nil
	})
	contains(t, text, "end to end gold bronze")
	contains(t, text, "b > r no loss")
	if strings.Contains(text, "shaper") || strings.Contains(text, "carrier") {
		t.Error(text)
	}
}
