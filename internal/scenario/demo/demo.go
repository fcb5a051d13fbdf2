// Package demo is the experiment that "prorata demo" runs: three congested
// hops, with cross traffic at each.
package demo

import (
	"fmt"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/internal/scenario/traffic"
)

// The load. Each rate is shared evenly by the classes.
const (
	Hops        = 3
	LinkRate    = 40 * aqm.Mbit
	ThroughRate = 6 * aqm.Mbit  // from the first host to the last
	CrossRate   = 42 * aqm.Mbit // from each host to the next

	// WarmUp lets the queues settle. It is not counted.
	WarmUp = time.Second

	frameSize       = 500 // on the links, where it includes the shim
	sourcesPerClass = 10
	meanPeriod      = 500 * time.Microsecond // on and off alike
)

// Classes are the classes, and their target.
var Classes = []settings.Class{
	{Name: "gold", DSCP: []dscp.Codepoint{10}, Loss: 1},
	{Name: "silver", DSCP: []dscp.Codepoint{12}, Loss: 2},
	{Name: "bronze", DSCP: []dscp.Codepoint{14}, Loss: 4},
}

// Scenario returns the experiment, to be counted for a time. Its first flows are
// the through traffic, one for each class.
func Scenario(discipline string, counted time.Duration) *scenario.Scenario {
	s := &scenario.Scenario{Duration: WarmUp + counted, WarmUp: WarmUp, Window: counted, Classes: Classes}
	for i := range Hops + 1 {
		host, router := fmt.Sprint("h", i+1), fmt.Sprint("r", i+1)
		s.Hosts, s.Routers = append(s.Hosts, host), append(s.Routers, router)
		s.Links = append(s.Links, scenario.Link{From: host, To: router})
	}

	s.Flows = everyClass(s.Hosts[0], s.Hosts[Hops], ThroughRate)
	for i := range Hops {
		s.Links = append(s.Links, scenario.Link{From: s.Routers[i], To: s.Routers[i+1], Port: settings.WithFileDefaults(settings.Port{
			Rate:    LinkRate,
			Delay:   5 * time.Millisecond,
			Carrier: carrier.Carrier{Type: carrier.Shim, EtherType: 0x88B5},
			Queue:   aqm.Config{Discipline: discipline},
		})})
		s.Flows = append(s.Flows, everyClass(s.Hosts[i], s.Hosts[i+1], CrossRate)...)
	}
	return s
}

// everyClass returns flows that take a rate together, once they have their shims.
func everyClass(from, to string, total aqm.Rate) (flows []scenario.Flow) {
	const size = frameSize - hdr.ShimLen
	for i, class := range Classes {
		flows = append(flows, scenario.Flow{
			Name: fmt.Sprint(class.Name, " from ", from, " to ", to), From: from, To: to,
			Classes: []int{i}, Shares: []float64{1},
			Source: scenario.OnOff, Count: sourcesPerClass, Periods: traffic.Periods{Burst: meanPeriod, Idle: meanPeriod},
			Rate: total / aqm.Rate(len(Classes)) * size / frameSize, Size: size, Message: 1,
		})
	}
	return flows
}
