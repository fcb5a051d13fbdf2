//go:build linux

package bench

import (
	"context"
	"errors"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// These measure one connection, and leave the offloads at their defaults.
var (
	plainTCP        = measure{"tcp", func(ctx context.Context, t *turn) error { return t.oneRouter(ctx, tcpRate, 0) }}
	tcpThroughQueue = measure{"tcp-queue", func(ctx context.Context, t *turn) error { return t.oneRouter(ctx, tcpQueued, neverLimits) }}
	twoRouters      = measure{"tcp-path", measureTwoRouters}
	twoHTBs         = measure{"tcp-path", measureTwoHTBs}
	shimTCP         = measure{"shim", measureShimTCP}
)

var (
	shim   = dataplane.Carrier{Type: dataplane.CarrierShim, EtherType: 0x88B5}
	option = dataplane.Carrier{Type: dataplane.CarrierOption, Option: hdr.Option{IPv4: 222, IPv6: 0x3E}}
	inDSCP = dataplane.Carrier{Type: dataplane.CarrierDSCP}
)

func gigabits(rate aqm.Rate) float64 { return float64(rate) / float64(aqm.Gbit) }

// oneRouter gives the rate to the port towards host b, if the forwarder is prorata.
func (t *turn) oneRouter(ctx context.Context, q quantity, rate aqm.Rate) error {
	if t.router != nil {
		if err := t.restartRouter(ctx, rate); err != nil {
			return err
		}
	}
	goodput, err := iperf(ctx, t.a, t.b, 2*t.Duration, nil)
	if err == nil {
		t.record(q, gigabits(goodput))
	}
	return err
}

// measureTwoRouters has a queue on every port, and each carrier in turn between the routers.
func measureTwoRouters(ctx context.Context, t *turn) error {
	for _, path := range []struct {
		quantity
		rate    aqm.Rate
		carrier dataplane.Carrier
	}{
		{quantity: twoQueued, rate: neverLimits},
		{twoOption, neverLimits, option},
		{quantity: twoUnshaped},
		{twoDSCP, neverLimits, inDSCP},
		{twoShim, neverLimits, shim},
	} {
		goodput, err := overTwoRouters(ctx, 2*t.Duration, t.startChain(ctx, path.rate, dataplane.Port{Rate: path.rate, Carrier: path.carrier}))
		if err != nil {
			return err
		}
		t.record(path.quantity, gigabits(goodput))
	}
	return nil
}

func measureTwoHTBs(ctx context.Context, t *turn) error {
	goodput, err := overTwoRouters(ctx, 2*t.Duration, func(chain *namespaces.Chain) (err error) {
		for _, node := range chain.Nodes {
			err = errors.Join(err, node.Sysctl("net.ipv4.ip_forward", "1"), addHTB(node.Interfaces[0]), addHTB(node.Interfaces[1]))
		}
		return err
	})
	if err == nil {
		t.record(twoQueued, gigabits(goodput))
	}
	return err
}

// measureShimTCP has the link between the routers for its bottleneck.
func measureShimTCP(ctx context.Context, t *turn) error {
	link := dataplane.Port{Rate: aqm.Gbit, Carrier: shim}
	goodput, err := overTwoRouters(ctx, 3*t.Duration, t.startChain(ctx, 0, link))
	if err == nil {
		t.record(shimShare, 100*float64(goodput)/float64(link.Rate))
	}
	return err
}

func (t *turn) startChain(ctx context.Context, edgeRate aqm.Rate, link dataplane.Port) func(*namespaces.Chain) error {
	return func(chain *namespaces.Chain) error {
		chain.Edge.Rate = edgeRate
		return chain.Start(ctx, t.Program, dataplane.Config{Forwarding: t.forwarding(), Classes: classes, Layout: dataplane.LayoutFused}, link)
	}
}

// overTwoRouters returns what one connection delivers through a fresh chain, which
// start makes forward.
func overTwoRouters(ctx context.Context, duration time.Duration, start func(*namespaces.Chain) error) (goodput aqm.Rate, err error) {
	chain, err := namespaces.NewChain(2, false)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, chain.Close()) }()

	if err := start(chain); err != nil {
		return 0, err
	}
	return iperf(ctx, chain.Hosts[0], chain.Hosts[1], duration, nil)
}
