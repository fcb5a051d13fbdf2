//go:build linux

package e2e

import (
	"encoding/json"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/prorata-router/prorata/internal/lab/daemon"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

const smallLab = twoClasses + `
hosts: [h1, h2]
routers: [r1]
links: [{from: h1, to: r1}, {from: r1, to: h2, rate: 1Mbit, delay: 10ms}]
flows: [{from: h1, to: h2, class: [gold, rest], rate: 2Mbit}]
`

// up brings a lab up until the end of the test, and returns what it printed.
func (s *shell) up(name, scenario string, flags ...string) (string, daemon.Status) {
	s.t.Helper()
	s.t.Cleanup(func() { s.lab(0, "down", "--name", name) })
	stdout, _ := s.start(scenario, append([]string{program, "lab", "up", "-", "--name", name}, flags...)...).mustEnd(0)
	return stdout, s.labStatus(name)
}

func (s *shell) labStatus(name string) (status daemon.Status) {
	s.t.Helper()
	check(s.t, json.Unmarshal([]byte(s.lab(0, "status", "--name", name, "--json")), &status))
	return status
}

func (s *shell) labMetrics(status daemon.Status) string {
	s.t.Helper()
	page, _ := s.start("", "curl", "-sf", status.URL+"metrics").mustEnd(0)
	return page
}

// outside describes what a lab must leave alone.
func (s *shell) outside() string {
	s.t.Helper()
	text, _ := s.start("", "sh", "-c", "ip address; ip route show table all; ip rule; cat /etc/hosts; stat -fc %T /proc; ls /sys/class/net").mustEnd(0)
	return text
}

func TestLabStaysUpAndGoesDown(t *testing.T) {
	t.Parallel()
	needs(t, "ip", "ping", "curl", "setsid")
	for user, become := range map[string]func(*shell) *shell{"root": func(s *shell) *shell { return s }, "nobody": (*shell).asNobody} {
		t.Run(user, func(t *testing.T) {
			sideBySide(t)
			s := become(newShell(t))
			before := s.outside()
			_, first := s.up("lab", smallLab, "--load")
			printed, second := s.up("other", smallLab)
			contains(t, printed, "Also up: lab.")
			if first.URL != "http://"+daemon.DefaultListen+"/" || second.URL == first.URL || s.outside() != before {
				t.Errorf("pages at %s and %s; outside, before:\n%s\nand after:\n%s", first.URL, second.URL, before, s.outside())
			}

			eventually(t, "the load shows", func() bool {
				return strings.Contains(s.labMetrics(first), `prorata_path_loss_ratio{class="rest",port="eth1",router="r1"} 0.`)
			})
			if page := s.labMetrics(second); strings.Contains(page, "loss_ratio") {
				t.Error("the other lab has a load too")
			}
			contains(t, s.lab(0, "exec", "--name", "other", "h1", "--", "ping", "-c", "1", "h2"), "1 received")
			contains(t, s.lab(0, "exec", "--name", "other", "h1", "--", "ping", "-c", "1", second.Nodes[1].Interfaces[0].IPv6.String()), "1 received")
			if routes := s.lab(0, "exec", "r1", "--", "ip", "route"); strings.Contains(routes, "default") {
				t.Errorf("a lab should have no way out:\n%s", routes)
			}

			// Either may administer a node, but an ordinary user must not look like root.
			id := s.lab(0, "exec", "h1", "--", "sh", "-ec", "ip link set lo mtu 2000; echo 1 >/proc/sys/net/ipv4/tcp_ecn; id -u")
			if (id == "0\n") != (len(s.prefix) == 0) {
				t.Errorf("commands run as user %s", id)
			}

			stdout, stderr := s.start("in\n", program, "lab", "exec", "h1", "--", "sh", "-c", "cat; pwd; echo $LC_ALL >&2; exit 7").mustEnd(7)
			if stdout != "in\n/usr\n" || stderr != "C\n" {
				t.Errorf("the command printed %q and %q", stdout, stderr)
			}

			stdout, _ = s.start("", "sh", "-c", `umask 037; exec "$0" lab exec r1 -- sh -c 'umask; ls /sys/class/net/ | grep ^eth'`, program).mustEnd(0)
			if stdout != "0037\neth0\neth1\n" {
				t.Errorf("the umask and the interfaces in /sys are %q", stdout)
			}

			if stdout, _ = s.start("", "env", "-i", program, "lab", "exec", "h1", "--", "/usr/bin/env").mustEnd(0); stdout != "" {
				t.Errorf("an empty environment became:\n%s", stdout)
			}

			// Routers die with the thread that started them, so no command may end one.
			for range 20 {
				s.lab(0, "exec", "h1", "--", "true")
			}
			if problems := s.labStatus("lab").Problems; len(problems) > 0 {
				t.Error(problems)
			}

			s.lab(0, "exec", "h2", "--", "sh", "-c", "setsid sleep 60 >/dev/null 2>&1 &")
			s.lab(0, "down")
			contains(t, s.lab(1, "status"), "no lab named lab is up; give --name and one of other")
			s.lab(0, "exec", "--name", "other", "h1", "--", "true")
			s.lab(0, "down", "--name", "other")
			if left := processesWith(t, ""); left > 0 || s.outside() != before {
				t.Errorf("%d processes are left; outside:\n%s", left, s.outside())
			}
		})
	}
}

func TestLabCommandFollowsItsClient(t *testing.T) {
	sideBySide(t)
	s := newShell(t)
	s.up("lab", smallLab)
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGKILL} {
		job := s.start("", program, "lab", "exec", "h1", "--", "sleep", "60")
		eventually(t, "the command runs", func() bool { return processesWith(t, "sleep") == 1 })
		check(t, job.cmd.Process.Signal(signal))
		job.mustEnd(128 + int(signal))
		eventually(t, "the command has ended", func() bool { return processesWith(t, "sleep") == 0 })
	}
}

func TestLabLeavesNothingAfterACrash(t *testing.T) {
	sideBySide(t)
	needs(t, "setsid")
	s := newShell(t).asNobody()
	_, status := s.up("lab", smallLab)
	s.lab(0, "exec", "h2", "--", "sh", "-c", "setsid sleep 60 >/dev/null 2>&1 &")

	check(t, syscall.Kill(status.PID, syscall.SIGKILL))
	eventually(t, "every process is gone", func() bool { return processesWith(t, "") == 0 })
	contains(t, s.lab(0, "down"), "nothing to remove")

	// Its name and its port are free, this time for a lab in the foreground.
	job := s.start(smallLab, program, "lab", "up", "-", "--foreground", "--listen", daemon.DefaultListen)
	eventually(t, "the lab is up again", func() bool { return namespaces.Wait(s.start("", program, "lab", "status").cmd) == 0 })
	check(t, job.cmd.Process.Kill())
	job.mustEnd(128 + int(syscall.SIGKILL))
	eventually(t, "every process is gone again", func() bool { return processesWith(t, "") == 0 })
}

func TestLabSaysWhatToDo(t *testing.T) {
	sideBySide(t)
	needs(t, "setpriv")
	s := newShell(t)
	contains(t, s.lab(1, "exec", "h1", "--", "true"), `start one with "prorata lab up SCENARIO"`)

	var taken net.Listener
	check(t, s.node.Do(func() (err error) {
		taken, err = net.Listen("tcp", "127.0.0.1:0")
		return err
	}))
	defer taken.Close()
	contains(t, s.lab(1, "up", "one-hop", "--listen", taken.Addr().String()), "address already in use; give --listen a free address")

	s.up("lab", smallLab)
	contains(t, s.lab(1, "up", "one-hop"), `a lab named lab is already up; remove it with "prorata lab down", or give this one another --name`)
	contains(t, s.lab(1, "exec", "rr1", "--", "true"), `unknown node "rr1"; did you mean "r1"?`)
	contains(t, s.lab(1, "exec", "h1", "--", "no-such-program"), "install it here")
	_, refusal := s.start("", "setpriv", "--bounding-set", "-all", program, "lab", "exec", "h1", "--", "true").mustEnd(1)
	contains(t, refusal, "it was started with more rights")
	if os.Geteuid() == 0 && asNobody(t) != "" {
		contains(t, s.asNobody().lab(1, "status"), "no lab named lab is up") // each user has their own
	}
}

func TestLabPrintsCommandsThatWorkWithAnyNames(t *testing.T) {
	sideBySide(t)
	needs(t, "bash", "ping", "iperf3", "curl")
	s := newShell(t)
	printed, status := s.up("odd", `
classes: [{name: "$(echo run) 'a' \\", dscp: [EF], loss: 1}]
hosts: ["-h; echo run", "b c"]
routers: ['<r "1">']
links: [{from: "-h; echo run", to: '<r "1">'}, {from: '<r "1">', to: "b c"}]
flows: [{from: "-h; echo run", to: "b c", class: "$(echo run) 'a' \\", rate: 100Kbit}]
`)
	_, commands, _ := strings.Cut(printed, "To try it:\n")
	commands, _, _ = strings.Cut(commands, "To remove it:")
	commands = strings.NewReplacer("-t 10", "-t 1", "-c 3", "-c 2").Replace(commands)

	stdout, _ := s.start("", "bash", "-ec", commands).mustEnd(0)
	contains(t, stdout, "2 received")
	contains(t, stdout, `$(echo run) 'a' \:  iperf Done.`)
	contains(t, s.labMetrics(status), `prorata_router_up{router="<r \"1\">"} 1`)
}
