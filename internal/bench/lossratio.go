//go:build linux

package bench

import (
	"context"
	"encoding/json"
	"math"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/flood"
	"github.com/prorata-router/prorata/internal/status"
	"github.com/prorata-router/prorata/stats"
)

// measureRatio shapes the link to half of the router's top rate, offers it 1.2
// times that, and compares the losses that the hosts count with their targets.
func measureRatio(ctx context.Context, t *turn) error {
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
	byQueue, err := t.queueDrops(ctx)
	if err != nil {
		return err
	}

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

// queueDrops returns the packets that the discipline has dropped on the way to host b.
func (t *turn) queueDrops(ctx context.Context) (int, error) {
	page, err := t.router.Get(ctx, "/status")
	if err != nil {
		return 0, err
	}
	var s status.Status
	if err := json.Unmarshal(page, &s); err != nil {
		return 0, err
	}
	drops := s.Ports[1].Drops
	return int(drops[stats.Early.String()] + drops[stats.Overflow.String()]), nil
}
