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
	plainTCP        = measure{"tcp", func(ctx context.Context, t *trial) error { return t.oneRouter(ctx, tcpRate, 0) }}
	tcpThroughQueue = measure{"tcp-queue", func(ctx context.Context, t *trial) error { return t.oneRouter(ctx, tcpQueued, nonLimitingRate) }}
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

// oneRouter measures TCP through the forwarder. If that is prorata, its port towards host b
// gets the rate.
func (t *trial) oneRouter(ctx context.Context, q quantity, rate aqm.Rate) error {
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

// measureTwoRouters measures TCP through two routers with a queue on every port, once for
// each carrier between them.
func measureTwoRouters(ctx context.Context, t *trial) error {
	for _, path := range []struct {
		quantity
		rate    aqm.Rate
		carrier dataplane.Carrier
	}{
		{quantity: twoQueued, rate: nonLimitingRate},
		{twoOption, nonLimitingRate, option},
		{quantity: twoUnshaped},
		{twoDSCP, nonLimitingRate, inDSCP},
		{twoShim, nonLimitingRate, shim},
	} {
		goodput, err := overTwoRouters(ctx, 2*t.Duration, t.startChain(ctx, path.rate, dataplane.Port{Rate: path.rate, Carrier: path.carrier}))
		if err != nil {
			return err
		}
		t.record(path.quantity, gigabits(goodput))
	}
	return nil
}

func measureTwoHTBs(ctx context.Context, t *trial) error {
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

// measureShimTCP measures TCP where the bottleneck is a shim link between two routers.
func measureShimTCP(ctx context.Context, t *trial) error {
	link := dataplane.Port{Rate: aqm.Gbit, Carrier: shim}
	goodput, err := overTwoRouters(ctx, 3*t.Duration, t.startChain(ctx, 0, link))
	if err == nil {
		t.record(shimShare, 100*float64(goodput)/float64(link.Rate))
	}
	return err
}

func (t *trial) startChain(ctx context.Context, edgeRate aqm.Rate, link dataplane.Port) func(*namespaces.Chain) error {
	return func(chain *namespaces.Chain) error {
		chain.Edge, link = t.shaped(chain.Edge, edgeRate), t.shaped(link, link.Rate)
		return chain.Start(ctx, t.Program, dataplane.Config{Forwarding: t.forwarding(), Classes: classes, Layout: dataplane.LayoutFused}, link)
	}
}

// overTwoRouters returns one connection's goodput through a new chain of two nodes. start
// sets up their forwarding.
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
