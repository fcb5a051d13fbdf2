//go:build linux

package live

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/lab"
	"github.com/prorata-router/prorata/internal/scenario"
)

const (
	iperfProgram = "iperf3"

	// Each flow has a server port, and each source a client port. They are clear
	// of iperf3's usual ones, and of those that Linux hands out.
	firstServerPort = 7000
	firstClientPort = 10_000

	tcpHeaders    = ethernetLen + 20 + 20
	tcpTimestamps = 12
	pollInterval  = 2 * time.Millisecond
)

// An iperf is a flow that a client and a server of iperf3 make.
type iperf struct {
	*tap
	serverPort, clientPort uint16
}

// newIperf prepares the hosts for the flow of an index, after so many sources of
// other flows.
func newIperf(l *ledger, index, sources int) (f *iperf, err error) {
	f = &iperf{serverPort: firstServerPort + uint16(index), clientPort: firstClientPort + uint16(sources)}
	if l.Source == scenario.IperfTCP {
		// Without super-packets, the tap sees each packet that a queue will.
		if err := l.out.Node.Netlink.LinkSetGSOMaxSegs(l.out.Link, 1); err != nil {
			return nil, fmt.Errorf("flow %s: switch segmentation offload off: %w", l.Name, err)
		}
		if l.ECN {
			if err := f.askForECN(l); err != nil {
				return nil, fmt.Errorf("flow %s: switch ECN on: %w", l.Name, err)
			}
		}
	}
	f.tap, err = newTap(l, f.clientPort, f.serverPort)
	return f, err
}

// askForECN gives the flow's port a route with ECN. The sysctl would switch it on
// for the host's other flows too.
func (f *iperf) askForECN(l *ledger) error {
	route, rule := hostRoute(l.in.Node.IPv4(), l.out.Peer.IPv4), netlink.NewRule()
	route.Table, route.Features = int(f.serverPort), unix.RTAX_FEATURE_ECN
	rule.Table, rule.Priority, rule.Dport = route.Table, route.Table, netlink.NewRulePortRange(f.serverPort, f.serverPort)

	host := l.out.Node.Netlink
	if err := host.RuleAdd(rule); err != nil && !errors.Is(err, unix.EEXIST) { // from the last round of a load
		return err
	}
	return host.RouteReplace(route)
}

func (f *iperf) clientArguments() []string {
	arguments := []string{
		"--client", f.in.Node.IPv4().String(), "--port", fmt.Sprint(f.serverPort), "--cport", fmt.Sprint(f.clientPort),
		"--parallel", fmt.Sprint(f.Count), "--tos", fmt.Sprint(f.tos(0)), "--time", "0", "--interval", "0",
	}
	payload := f.Size - lab.UDPHeaders
	if f.Source == scenario.IperfTCP {
		payload = f.Size - tcpHeaders
		arguments = append(arguments, "--congestion", f.Congestion, "--set-mss", fmt.Sprint(payload))
		payload -= tcpTimestamps // which come out of the segment
	} else {
		arguments = append(arguments, "--udp")
	}
	if f.Rate != 0 {
		// A scenario's rate is of all sources' frames, and iperf3's of one's payload.
		// It paces whole writes, so each is one packet.
		rate := max(float64(f.Rate)*float64(payload)/float64(f.Size*f.Count), 1)
		arguments = append(arguments, "--bitrate", fmt.Sprintf("%.0f", rate), "--length", fmt.Sprint(payload))
	}
	return arguments
}

// errNoAnswer says that a client has not begun to send.
var errNoAnswer = errors.New("no answer")

// play runs the flow from its start to its stop, or until the context ends.
func (f *iperf) play(ctx context.Context, clock time.Time) error {
	f.start = clock
	start, stop := f.scenario.Span(f.Flow)
	ctx, cancel := context.WithDeadline(ctx, clock.Add(stop))
	defer cancel()

	for sleep(ctx, time.Until(clock.Add(start))) {
		if err := f.attempt(ctx); !errors.Is(err, errNoAnswer) {
			return err
		}
	}
	return nil
}

func (f *iperf) attempt(ctx context.Context) error {
	// Unbound, a host with several links would answer UDP from the wrong address.
	server, err := startTool(f.in.Node, "--server", "--bind", f.in.Node.IPv4().String(), "--port", fmt.Sprint(f.serverPort), "--interval", "0")
	if err != nil {
		return err
	}
	defer server.kill()
	for !listens(f.in.Node, f.serverPort) {
		if !sleep(ctx, pollInterval) || server.hasExited() {
			return f.failure(server)
		}
	}

	client, err := startTool(f.out.Node, f.clientArguments()...)
	if err != nil {
		return err
	}
	defer client.kill()

	// A UDP stream opens with a datagram that is sent only once, and a full
	// queue may drop it.
	patience := time.Now().Add(2*time.Second + time.Duration(10+2*f.Count)*f.delay)
	for sleep(ctx, pollInterval) && !client.hasExited() {
		if f.poll(); f.Source == scenario.IperfUDP && f.first.IsZero() && time.Now().After(patience) {
			return errNoAnswer
		}
	}
	return f.failure(client)
}

// failure explains why a tool has exited, if it has.
func (f *iperf) failure(t *tool) error {
	if !t.hasExited() {
		return nil
	}
	said := strings.TrimSpace(t.stderr.String())
	if strings.Contains(said, "TCP_CONGESTION") {
		said += " (set the flow's congestion to one in /proc/sys/net/ipv4/tcp_available_congestion_control)"
	}
	return fmt.Errorf("flow %s: iperf3 ended early, with %v: %s", f.Name, t.cmd.ProcessState, said)
}

// listens reports whether a node has a TCP server on a port.
func listens(node *lab.Node, port uint16) bool {
	var table []byte
	_ = node.Do(func() (err error) {
		table, err = os.ReadFile("/proc/thread-self/net/tcp")
		return err
	})
	return bytes.Contains(table, fmt.Appendf(nil, ":%04X 00000000:0000 0A", port))
}

// A tool is a process of iperf3.
type tool struct {
	cmd    *exec.Cmd
	stderr bytes.Buffer
	exited chan struct{}
}

func startTool(node *lab.Node, arguments ...string) (*tool, error) {
	t := &tool{cmd: exec.Command(iperfProgram, arguments...), exited: make(chan struct{})}
	t.cmd.Stderr, t.cmd.WaitDelay = &t.stderr, time.Second
	if err := node.Start(t.cmd); err != nil {
		return nil, fmt.Errorf("start iperf3 in %s: %w", node.Name, err)
	}
	go func() {
		_ = t.cmd.Wait() // failure reads the state
		close(t.exited)
	}()
	return t, nil
}

func (t *tool) hasExited() bool {
	select {
	case <-t.exited:
		return true
	default:
		return false
	}
}

// kill does not let it say goodbye, which could take long on a congested path.
func (t *tool) kill() {
	_ = t.cmd.Process.Kill() // fails only if it has exited
	<-t.exited
}

// sleep reports whether the context outlasted the time.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
