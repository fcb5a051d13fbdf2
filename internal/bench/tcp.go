//go:build linux

package bench

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os/exec"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/lab"
)

var shimTCP = measure{"shim", measureShimTCP}

// measureTCP leaves the offloads at their defaults, and prorata's ports unshaped.
func measureTCP(ctx context.Context, t *turn) error {
	if t.router != nil {
		if err := t.restartRouter(ctx, 0); err != nil {
			return err
		}
	}
	rate, err := iperf(ctx, t.a, t.b, 2*t.Duration)
	if err == nil {
		t.record(tcpRate, float64(rate)/float64(aqm.Gbit))
	}
	return err
}

// measureShimTCP crosses two routers, and a link between them that splits
// super-packets and adds the shim.
func measureShimTCP(ctx context.Context, t *turn) (err error) {
	chain, err := lab.NewChain(2, false)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, chain.Close()) }()

	link := dataplane.Port{Rate: aqm.Gbit, Carrier: dataplane.Carrier{Type: dataplane.CarrierShim, EtherType: 0x88B5}}
	if err := chain.Start(ctx, t.Program, dataplane.Config{Classes: classes, Layout: dataplane.LayoutFused}, link); err != nil {
		return err
	}
	rate, err := iperf(ctx, chain.Hosts[0], chain.Hosts[1], 3*t.Duration)
	if err == nil {
		t.record(shimShare, 100*float64(rate)/float64(link.Rate))
	}
	return err
}

// iperf returns what one TCP connection delivers, in a time rounded up to seconds.
func iperf(ctx context.Context, from, to *lab.Node, duration time.Duration) (aqm.Rate, error) {
	if _, err := exec.LookPath("iperf3"); err != nil {
		return 0, unavailable("iperf3 is not installed")
	}
	ctx, cancel := context.WithTimeout(ctx, duration+10*time.Second)
	defer cancel()

	server := exec.CommandContext(ctx, "iperf3", "--server", "--one-off", "--forceflush", "--interval", "0")
	greeting, err := server.StdoutPipe()
	if err == nil {
		err = to.Start(server)
	}
	if err != nil {
		return 0, fmt.Errorf("start iperf3: %w", err)
	}
	defer func() {
		cancel()
		_ = server.Wait() // it has been killed, if it had not finished
	}()
	bufio.NewScanner(greeting).Scan() // it listens before it says anything

	var output bytes.Buffer
	client := exec.CommandContext(ctx, "iperf3", "--json", "--client", to.IPv4().String(),
		"--connect-timeout", "1500", "--time", fmt.Sprint(math.Ceil(duration.Seconds())))
	client.Stdout = &output
	if err := from.Start(client); err != nil {
		return 0, fmt.Errorf("start iperf3: %w", err)
	}
	_ = client.Wait() // its report says whether it failed

	var report struct {
		End struct {
			Received struct {
				Rate float64 `json:"bits_per_second"`
			} `json:"sum_received"`
		} `json:"end"`
	}
	if json.Unmarshal(output.Bytes(), &report) != nil || report.End.Received.Rate == 0 {
		return 0, unavailable("TCP does not get through with the default offloads")
	}
	return aqm.Rate(report.End.Received.Rate), nil
}
