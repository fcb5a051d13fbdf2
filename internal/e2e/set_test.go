//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// The changes start and end with a pause, so the bytes that they allow do not depend on when the counters are read.
func TestTwentyChangesASecondKeepTheRatioAndTheRate(t *testing.T) {
	timed(t, 20)
	const warmUp, changes = 30, 130

	// The queue is long, so that the link has packets to send while the generator waits for a core.
	l := newLone(t).startWith(t, olympic, dataplane.Port{Rate: 9 * aqm.Mbit, Queue: aqm.Config{Limit: 600}})
	sh(t, l.a, "ping -c 1 %v", l.b.IPv4())
	logged := l.Log()

	set := exec.CommandContext(t.Context(), program, "set", "-")
	set.Stderr = t.Output()
	lines, err := set.StdinPipe()
	check(t, err)
	check(t, l.node.Start(set))
	setRate := func(rate aqm.Rate) time.Time {
		_, err := fmt.Fprintln(lines, "eth1 --rate", rate)
		check(t, err)
		return time.Now()
	}
	whilePaused := func() (m metrics) {
		eventually(t, "the port is paused, with a queue", func() bool {
			m = scrape(t, l.Router)
			return m.sum("port_paused", "eth1") == 1 && m.sum("queue_length_packets", "eth1") > 200
		})
		return scrape(t, l.Router)
	}
	since := setRate(0)
	overload(t, l, 13*aqm.Mbit)
	first, granted := whilePaused(), watchCores()

	var (
		rate         aqm.Rate
		allowed      float64
		before, then metrics
	)
	change := func(next aqm.Rate) {
		now := setRate(next)
		allowed += rate.Bytes(now.Sub(since))
		rate, since = next, now
	}
	random, tick := rand.New(rand.NewPCG(1, 2)), time.Tick(time.Second/20)
	for i := range changes {
		change(7*aqm.Mbit + aqm.Rate(random.IntN(4000))*aqm.Kbit)
		switch <-tick; i {
		case warmUp:
			before = scrape(t, l.Router)
		case changes - 1:
			then = scrape(t, l.Router)
		}
	}
	change(0)
	check(t, errors.Join(lines.Close(), set.Wait()))

	last := whilePaused()
	sent := last.sum("sent_bytes_total", "eth1") - first.sum("sent_bytes_total", "eth1")
	offered := 500 * (last.sum("queue_arrivals_total", "eth1") - first.sum("queue_arrivals_total", "eth1"))
	nearRate(t, "the bytes sent", sent, allowed, 0.03, granted())
	loss := func(class string) float64 {
		rise := func(name string) float64 { return then.sum(name, "eth1", class) - before.sum(name, "eth1", class) }
		return rise("dropped_packets_total") / rise("queue_arrivals_total")
	}
	t.Logf("of what the rates allow, %.0f%% came and %.2f%% was sent, with a loss of 1:%.3f:%.3f",
		100*offered/allowed, 100*sent/allowed, loss("silver")/loss("gold"), loss("bronze")/loss("gold"))
	for _, class := range olympic.Classes[1:] {
		near(t, "the ratio of "+class.Name, loss(class.Name)/loss("gold"), class.Loss, 0.05)
	}
	if added := strings.TrimPrefix(l.Log(), logged); added != "" {
		t.Errorf("the changes were logged:\n%s", added)
	}
}

func TestAPauseHoldsPacketsUntilARateIsSet(t *testing.T) {
	sideBySide(t)
	l := newLone(t).start(t, 10*aqm.Mbit)
	sh(t, l.a, "ping -c 1 %v", l.b.IPv4())
	spawn(t, l.node, "%s capture --duration 1m -w %s", program, filepath.Join(t.TempDir(), "frames"))

	sh(t, l.node, "%s set eth1 --rate 0", program)
	reply := spawn(t, l.a, "ping -c 1 -W 60 %v", l.b.IPv4())
	eventually(t, "the ping waits in the queue", func() bool { return statusOf(t, l.Router).Ports[1].Queued > 0 })
	contains(t, sh(t, l.node, "%s status", program), "PAUSED (the file has 10Mbit)")

	sh(t, l.node, "%s set eth1 --rate 4Mbit", program)
	output, _ := reply()
	contains(t, output, "1 received")
	if m := scrape(t, l.Router); m.sum("port_rate_bytes_per_second", "eth1") != 4e6/8 || m.sum("port_paused") != 0 {
		t.Errorf("the metrics do not show 4Mbit: %v", m)
	}

	file := config.Config{Router: olympic}
	file.Router.Ports = []dataplane.Port{{Name: "eth0"}, {Name: "eth1", Rate: 10 * aqm.Mbit}}
	reload(t, l.Router, file.Stated(), "success")
	if rate := statusOf(t, l.Router).Ports[1].Rate; rate != 10*aqm.Mbit {
		t.Errorf("after a reload the rate is %v", rate)
	}
}

func TestARateTooLowForAGuaranteeIsTakenAndNamed(t *testing.T) {
	sideBySide(t)
	c := olympic
	c.Classes = slices.Clone(c.Classes)
	c.Classes[0].Guarantee.MaxDelay = 5 * time.Millisecond
	l := newLone(t).startWith(t, c, dataplane.Port{Rate: aqm.Mbit})
	for _, rate := range []aqm.Rate{aqm.Mbit, 10 * aqm.Mbit, 2 * aqm.Mbit} {
		sh(t, l.node, "%s set eth1 --rate %v", program, rate)
		s := statusOf(t, l.Router)
		named := strings.Count(s.String(), "eth1: the max_delay of class gold cannot hold")
		if s.Ports[1].Rate != rate || named != strings.Count(s.String(), "cannot hold") || (named == 1) != (rate < 10*aqm.Mbit) {
			t.Errorf("at %v the status is\n%v", rate, s)
		}
	}
}

func TestARefusedSetChangesNothing(t *testing.T) {
	sideBySide(t)
	l := newLone(t).start(t, 10*aqm.Mbit)
	refused := func(node *namespaces.Node, user, args string, status int, want string) {
		t.Helper()
		output, err := spawn(t, node, "%s %s set %s", user, program, args)()
		if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != status {
			t.Errorf("set %s: %v, want exit status %d", args, err, status)
		}
		contains(t, output, want)
	}
	refused(l.node, "", "wan --rate 1Mbit", 2, `no port "wan"; use one of eth0, eth1`)
	refused(l.node, "", "eth1 --rate 1Mbot", 2, `unknown unit "Mbot"`)
	refused(l.node, "", "eth1", 2, "nothing to set")
	refused(l.node, "", "- --rate 1Mbit", 2, "each line gives its own")
	refused(l.a, "", "eth1 --rate 1Mbit", 1, "no router is running")
	refused(l.a, "", "-", 1, "no router is running")
	if nobody := asNobody(t); nobody != "" {
		refused(l.node, nobody, "eth1 --rate 1Mbit", 1, "permission denied")
	}
	if rate := statusOf(t, l.Router).Ports[1].Rate; rate != 10*aqm.Mbit {
		t.Errorf("the rate is %v", rate)
	}
}

// The link is paused at the start and in the middle, and a reload comes while its rate is not the file's.
func TestALabsEventsSetAndPauseARate(t *testing.T) {
	timed(t, 10)
	o := measure(t, `
duration: 4s
hosts: [a, b]
routers: [r]
links: [{from: a, to: r}, {from: r, to: b, rate: 8Mbit, queue: {limit: 20}}]
events:
  - {at: 0s, from: r, to: b, rate: 0}
  - {at: 1s, from: r, to: b, rate: 2Mbit}
  - {at: 1500ms, from: r, to: b, delay: 2ms}
  - {at: 2500ms, from: r, to: b, rate: 0}
  - {at: 3500ms, from: r, to: b, rate: 2Mbit}
flows: [{from: a, to: b, class: data, rate: 4Mbit}]`)
	near(t, "the packets delivered", float64(o.Flows[0].Delivered), 2*2e6/8/500+20, 0.1)
}
