//go:build linux

package bench

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"slices"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/bench/flood"
	"github.com/prorata-router/prorata/internal/monitor/status"
	"github.com/prorata-router/prorata/stats"
)

var (
	lossRatio    = measure{"ratio", measureRatio}
	tcpLossRatio = measure{"tcp-ratio", measureTCPRatio}
)

// measureRatio shapes the link to half of the router's top rate, offers it 1.2
// times that, and compares the losses that the hosts count with their targets.
func measureRatio(ctx context.Context, t *trial) error {
	const enough = 1000 // drops

	top, err := t.topRate(ctx)
	if err != nil {
		return err
	}
	if err := t.restartRouter(ctx, aqm.Rate(top/2*smallest*8)); err != nil {
		return err
	}

	before, _ := t.drain()
	sent, err := t.send(ctx, flood.Load{Frames: t.frames(smallest), Rate: top / 2 * 1.2, Duration: 3 * t.Duration})
	if err != nil {
		return err
	}
	after, _ := t.drain()
	port, err := t.shapedPort(ctx)
	if err != nil {
		return err
	}
	byQueue := int(port.Drops[stats.Early.String()] + port.Drops[stats.Overflow.String()])

	// Each class's loss over its target is the same, if the ratio holds.
	least, most, lost := math.Inf(1), 0.0, 0
	for i, class := range classes {
		ofClass := (sent + len(classes) - 1 - i) / len(classes)
		missing := ofClass - (after[i] - before[i])
		scaled := float64(missing) / float64(ofClass) / class.Loss
		least, most, lost = min(least, scaled), max(most, scaled), lost+missing
	}
	if lost < enough {
		return unavailable("too few drops to judge")
	}
	t.record(ratioError, 100*(most/max(least, 1/float64(sent))-1))
	t.record(lostOutside, 100*float64(lost-byQueue)/float64(sent))
	return nil
}

// measureTCPRatio has TCP connections in each class share a fast link, and compares
// the losses that the router counts with their targets.
func measureTCPRatio(ctx context.Context, t *trial) error {
	const rate, connections = 5 * aqm.Gbit, 4

	if err := t.restartRouter(ctx, rate); err != nil {
		return err
	}
	var clients [][]string
	for _, class := range classes {
		clients = append(clients, []string{"--parallel", fmt.Sprint(connections), "--tos", fmt.Sprint(uint8(class.DSCP[0]) << 2)})
	}
	goodput, err := iperf(ctx, t.a, t.b, 10*t.Duration, clients...)
	if err != nil {
		return err
	}
	port, err := t.shapedPort(ctx)
	if err != nil {
		return err
	}

	var scaled, drops []float64
	for i, counted := range port.Classes {
		drops = append(drops, float64(counted.Dropped))
		scaled = append(scaled, drops[i]/float64(counted.Arrivals)/classes[i].Loss)
	}
	if slices.Sort(drops); drops[0] == 0 {
		return unavailable("too few drops to judge")
	}
	t.record(tcpGoodput, 100*float64(goodput)/float64(rate))
	t.record(tcpRatioError, 100*(slices.Max(scaled)/slices.Min(scaled)-1))
	t.record(tcpRatioNoise, 100*2*math.Sqrt(1/drops[0]+1/drops[1])) // two standard errors, were the drops independent
	return nil
}

// shapedPort returns the router's counters of the way to host b.
func (t *trial) shapedPort(ctx context.Context) (status.Port, error) {
	page, err := t.router.Get(ctx, "/status")
	if err != nil {
		return status.Port{}, err
	}
	var s status.Status
	if err := json.Unmarshal(page, &s); err != nil {
		return status.Port{}, err
	}
	return s.Ports[1], nil
}
