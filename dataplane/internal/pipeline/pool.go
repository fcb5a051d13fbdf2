//go:build linux

package pipeline

import (
	"math"

	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/link"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/microengine"
)

const (
	jumboFrame = hdr.EthernetLen + 9216

	// receivedSuperPackets is the number of large buffers that are kept for receiving. They
	// are outside every port's budget, so a stuck port cannot starve the others.
	receivedSuperPackets = 128

	// maxLargeStock bounds the bytes of jumbo buffers, and those of super-packets. It matters
	// only on a 32-bit machine, where it is 64 MB of an address space that may be just 2 GB.
	maxLargeStock = math.MaxInt / 32
)

// The pool's stocks, by the size of their buffers.
const (
	fullStock = iota
	jumboStock
	superStock
	stocks
)

// buffers are the router's one pool. It has a buffer for every place in which a packet can
// wait, so only the buffers for super-packets can run out. It grows when a change adds such
// places, and never shrinks. A buffer takes memory only once it has been used.
type buffers struct {
	pool   *port.Pool
	jumbo  int // the size of the jumbo buffers
	counts [stocks]int
	caches []*port.Cache // by microengine, for as many as there have ever been
}

// open makes the pool if there is none, and a cache for each engine that lacks one.
func (b *buffers) open(setup Setup, engines int) (err error) {
	if b.pool == nil {
		b.jumbo, b.counts = max(jumboFrame, longestFrame(setup)), [stocks]int{1, 1, 1}
		b.pool, err = microengine.NewPool[port.Meta](
			microengine.Stock{Bytes: port.FullFrame, Count: 1}, microengine.Stock{Bytes: b.jumbo, Count: 1}, microengine.Stock{Bytes: port.MaxFrame, Count: 1})
	}
	for err == nil && len(b.caches) < engines {
		b.caches = append(b.caches, b.pool.NewCache())
	}
	return err
}

func longestFrame(setup Setup) (bytes int) {
	for _, l := range setup.Forwarding.Table().Links {
		bytes = max(bytes, hdr.EthernetLen+l.MTU)
	}
	return bytes
}

// provide grows the pool to fit the stages of a setup, and links of the given capacities.
// No stage may run meanwhile.
func (b *buffers) provide(setup Setup, links []link.Capacity) error {
	for stock, needed := range b.needs(setup, links) {
		if lacking := needed - b.counts[stock]; lacking > 0 {
			lacking = max(lacking, b.counts[stock]/4) // a rising rate then makes few mappings
			if err := b.pool.Grow(stock, lacking); err != nil {
				return err
			}
			b.counts[stock] += lacking
		}
	}
	return nil
}

func (b *buffers) needs(setup Setup, links []link.Capacity) (counts [stocks]int) {
	const beyondLimit = 3 // an arrival, a run, and the copy of a dropped segment

	// Each ring has a batch at either end.
	config := setup.Config
	common, superPackets := config.Workers*(config.Receivers+config.Workers)*(ringSize+2*port.BatchSize), receivedSuperPackets
	if config.Forwarding == settings.ForwardingKernel { // then no packet is split, or waits for a neighbour
		common += config.Workers + len(links)*(link.MaxDeferred+1)
	} else {
		common += config.Workers * (maxBacklog + MaxWaiting)
		superPackets += account.MaxSuperPackets * len(links)
	}
	var lines, fullFrames, neverLong int
	for _, l := range links {
		common += l.Queue + beyondLimit + (config.Receivers+1)*port.BatchSize
		lines, fullFrames = lines+l.Line, fullFrames+l.FullFrames
		if config.Forwarding == settings.ForwardingKernel { // or a long buffer may hold one short segment
			neverLong += l.Queue - l.LongFrames
		}
	}

	counts[fullStock] = common + lines + len(b.caches)*microengine.CacheSize
	counts[jumboStock] = common - neverLong + fullFrames // in case an MTU is raised later
	counts[superStock] = superPackets
	switch longest := longestFrame(setup); {
	case longest > b.jumbo:
		counts[superStock] += common - neverLong + lines
	case longest > port.FullFrame:
		counts[jumboStock] = common - neverLong + lines
	}
	counts[jumboStock] = min(counts[jumboStock], maxLargeStock/b.jumbo)
	counts[superStock] = min(counts[superStock], maxLargeStock/port.MaxFrame)
	return counts
}

func (b *buffers) close() error {
	if b.pool == nil {
		return nil
	}
	return b.pool.Close()
}
