//go:build linux

package lab

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/scenario"
)

// An iperf is a flow that a client and a server of iperf3 make.
type iperf struct {
	*tap
	network *Network
}

func (f *iperf) clientArguments() []string {
	arguments := []string{
		"--cport", fmt.Sprint(f.clientPort), "--parallel", fmt.Sprint(f.Count), "--tos", fmt.Sprint(f.tos(0)), "--time", "0",
	}
	payload := f.Size - namespaces.UDPHeaders
	if f.Source == scenario.IperfTCP {
		payload = f.Size - tcpHeaders
		arguments = append(arguments, "--congestion", f.Congestion, "--set-mss", fmt.Sprint(payload))
		payload -= tcpTimestamps // Linux takes the option's room from the MSS
	} else {
		arguments = append(arguments, "--udp")
	}
	if f.Rate != 0 {
		// A scenario's rate counts the frames of all sources, and iperf3's the payload of one.
		// iperf3 paces whole writes, so each write is made one packet long.
		rate := max(float64(f.Rate)*float64(payload)/float64(f.Size*f.Count), 1)
		arguments = append(arguments, "--bitrate", fmt.Sprintf("%.0f", rate), "--length", fmt.Sprint(payload))
	}
	return arguments
}

// errNoAnswer says that a client could not reach its server.
var errNoAnswer = errors.New("no answer")

// play runs the flow from its start to its stop, or until the context ends.
func (f *iperf) play(ctx context.Context, drain bool) error {
	start, stop := f.scenario.Span(f.Flow)
	ctx, cancel := context.WithDeadline(ctx, f.start.Add(stop))
	defer cancel()

	for sleep(ctx, time.Until(f.start.Add(start))) {
		if err := f.attempt(ctx); !errors.Is(err, errNoAnswer) && !errors.Is(err, context.Cause(ctx)) {
			return fmt.Errorf("flow %s: %w", f.Name, err)
		}
	}
	if drain {
		f.drain()
	}
	return nil
}

// attempt sends until the context ends, and then returns its cause.
func (f *iperf) attempt(ctx context.Context) error {
	clear(f.sequences)
	server, err := f.to.IperfServer(ctx, f.serverPort)
	if err != nil {
		return err
	}
	defer server.Kill()

	client, err := f.from.IperfClient(f.to, f.serverPort, f.clientArguments()...)
	if err != nil {
		return err
	}
	defer client.Kill()

	// A UDP stream opens with a datagram that is sent only once, and a full
	// queue may drop it.
	deadline := time.Now().Add(2*time.Second + time.Duration(10+2*f.Count)*f.delay)
	for sleep(ctx, pollInterval) {
		switch {
		case !client.HasExited():
		case !f.network.linksHaveGoneDown():
			return client.Failure()
		default: // it may have been cut off, and starts again
			sleep(ctx, reconnectInterval)
			return errNoAnswer
		}
		if f.poll(); f.Source == scenario.IperfUDP && f.first.IsZero() && time.Now().After(deadline) {
			return errNoAnswer
		}
	}
	return context.Cause(ctx)
}

// sleep waits for the given time, and reports false if the context has ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
