//go:build linux

package link

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/hdr"
)

func TestLongFramesIsEnoughForAFullQueueAndNotFarMore(t *testing.T) {
	const shortest = hdr.EthernetMTU + 1 - 64 // with the least overhead
	for _, config := range []aqm.Config{{Limit: 300}, {LimitBytes: 1_000_000}, {LimitTime: 150 * time.Millisecond}} {
		config.Discipline, config.Rate, config.Loss = "fifo", 100*aqm.Mbit, []float64{1}
		queue, err := aqm.New(config, rand.New(rand.NewPCG(1, 1)), func(aqm.Packet, aqm.Cause) {})
		if err != nil {
			t.Fatal(err)
		}
		for range queue.Limit() {
			queue.Enqueue(aqm.Packet{Size: shortest})
		}
		if got := longFrames(config.WithDefaults()); got < queue.Len() || got > 2*queue.Len() {
			t.Errorf("%+v: room for %d long frames, and the queue holds %d", config, got, queue.Len())
		}
	}
}
