//go:build linux

package lab

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/scenario"
)

const (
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
		"--cport", fmt.Sprint(f.clientPort), "--parallel", fmt.Sprint(f.Count), "--tos", fmt.Sprint(f.tos(0)), "--time", "0",
	}
	payload := f.Size - namespaces.UDPHeaders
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
		if err := f.attempt(ctx); !errors.Is(err, errNoAnswer) && !errors.Is(err, context.Cause(ctx)) {
			return f.explain(err)
		}
	}
	return nil
}

// attempt sends until the context ends, and then returns its cause.
func (f *iperf) attempt(ctx context.Context) error {
	server, err := f.in.Node.IperfServer(ctx, f.serverPort)
	if err != nil {
		return err
	}
	defer server.Kill()

	client, err := f.out.Node.IperfClient(f.in.Node, f.serverPort, f.clientArguments()...)
	if err != nil {
		return err
	}
	defer client.Kill()

	// A UDP stream opens with a datagram that is sent only once, and a full
	// queue may drop it.
	patience := time.Now().Add(2*time.Second + time.Duration(10+2*f.Count)*f.delay)
	for sleep(ctx, pollInterval) {
		if client.HasExited() {
			return client.Failure()
		}
		if f.poll(); f.Source == scenario.IperfUDP && f.first.IsZero() && time.Now().After(patience) {
			return errNoAnswer
		}
	}
	return context.Cause(ctx)
}

// explain adds the flow's name to a failure of iperf3's, and a remedy if it has one.
func (f *iperf) explain(err error) error {
	var remedy string
	if strings.Contains(err.Error(), "TCP_CONGESTION") {
		remedy = " (set the flow's congestion to one in /proc/sys/net/ipv4/tcp_available_congestion_control)"
	}
	return fmt.Errorf("flow %s: %w%s", f.Name, err, remedy)
}

// sleep reports whether the context outlasted the time.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
