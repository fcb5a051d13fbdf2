// Package demo is the experiment that "prorata demo" runs: three congested
// hops, with cross traffic at each.
package demo

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/lab"
	"github.com/prorata-router/prorata/internal/traffic"
)

// The load. Each rate is shared evenly by the classes.
const (
	Hops        = 3
	LinkRate    = 40 * aqm.Mbit
	ThroughRate = 6 * aqm.Mbit  // from the first host to the last
	CrossRate   = 42 * aqm.Mbit // from each host to the next

	// WarmUp lets neighbours resolve and queues settle. It is not counted.
	WarmUp = time.Second

	frameSize       = 500 // on the links, where it includes the shim
	sourcesPerClass = 10
	meanPeriod      = 500 * time.Microsecond // on and off alike
)

// Classes are the classes, and their target.
var Classes = []dataplane.Class{
	{Name: "gold", DSCP: []dscp.Codepoint{10}, Loss: 1},
	{Name: "silver", DSCP: []dscp.Codepoint{12}, Loss: 2},
	{Name: "bronze", DSCP: []dscp.Codepoint{14}, Loss: 4},
}

// Run builds the network with the program as its routers, loads it, and returns
// what became of each class of the through traffic.
func Run(ctx context.Context, program, discipline string, duration time.Duration) (through []lab.Tally, err error) {
	chain, err := lab.NewChain(Hops+1, false)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, chain.Close()) }()

	links := make([]dataplane.Port, Hops)
	for i := range links {
		links[i] = dataplane.Port{
			Rate:    LinkRate,
			Delay:   5 * time.Millisecond,
			Carrier: dataplane.Carrier{Type: dataplane.CarrierShim, EtherType: 0x88B5},
			Queue:   aqm.Config{Discipline: discipline},
		}
	}
	// The routers share the machine's cores, so each gets by on one.
	config := dataplane.Config{Classes: Classes, Layout: dataplane.LayoutFused}
	if err := chain.Start(ctx, program, config, links...); err != nil {
		return nil, err
	}

	flows := everyClass(chain.Hosts[0], chain.Hosts[Hops], ThroughRate)
	for i := range Hops {
		flows = append(flows, everyClass(chain.Hosts[i], chain.Hosts[i+1], CrossRate)...)
	}
	tallies, err := lab.Send(ctx, flows, WarmUp, duration)
	if err != nil {
		return nil, err
	}
	return tallies[:len(Classes)], nil
}

func everyClass(from, to *lab.Node, total aqm.Rate) []lab.Flow {
	random := rand.New(rand.NewPCG(rand.Uint64(), 0))
	each := total / aqm.Rate(len(Classes)*sourcesPerClass)
	periods := traffic.Periods{Burst: meanPeriod, Idle: meanPeriod}
	gap := traffic.Gap(periods.Duty() * frameSize / each.Bytes(time.Nanosecond))

	var flows []lab.Flow
	for _, class := range Classes {
		flow := lab.Flow{From: from, To: to, Codepoint: class.DSCP[0], Size: frameSize - hdr.ShimLen}
		for range sourcesPerClass {
			flow.Sources = append(flow.Sources, traffic.OnOff(gap, periods, traffic.Never, random))
		}
		flows = append(flows, flow)
	}
	return flows
}
