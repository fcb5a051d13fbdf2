//go:build linux

package bench

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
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
	const port = 5201

	if !lab.HasIperf() {
		return 0, unavailable("iperf3 is not installed")
	}
	ctx, cancel := context.WithTimeout(ctx, duration+10*time.Second)
	defer cancel()

	server, err := to.IperfServer(ctx, port)
	if err != nil {
		return 0, unavailable(err.Error())
	}
	defer server.Kill()

	client, err := from.IperfClient(to, port, "--json", "--connect-timeout", "1500", "--time", fmt.Sprint(math.Ceil(duration.Seconds())))
	if err != nil {
		return 0, err
	}
	defer context.AfterFunc(ctx, client.Kill)()

	var report struct {
		End struct {
			Received struct {
				Rate float64 `json:"bits_per_second"`
			} `json:"sum_received"`
		} `json:"end"`
	}
	switch err := json.Unmarshal(client.Output(), &report); {
	case err != nil && ctx.Err() == nil: // even a failed connection has a report
		return 0, unavailable(client.Failure().Error())
	case report.End.Received.Rate == 0:
		return 0, unavailable("TCP does not get through with the default offloads")
	}
	return aqm.Rate(report.End.Received.Rate), nil
}
