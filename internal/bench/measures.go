//go:build linux

package bench

import (
	"cmp"
	"context"
	"errors"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/bench/flood"
	"github.com/prorata-router/prorata/internal/config/limit"
)

// A measure is one experiment, which records one or more quantities.
type measure struct {
	name string
	run  func(context.Context, *trial) error
}

const smallest = 60 // bytes in a frame, without its FCS

var (
	smallFrames = measure{"rate", measureSmallFrames}
	manyRules   = measure{"rules", measureManyRules}

	// The TCP measure restarts prorata without a rate, so it must come last.
	common = []measure{
		smallFrames,
		{"sizes", measureSizes},
		{"lossless", measureLossless},
		{"latency", measureLatency},
		plainTCP,
	}
)

// send runs a load from the generator's core.
func (t *trial) send(ctx context.Context, load flood.Load) (sent int, err error) {
	if ctx.Err() != nil {
		return 0, context.Cause(ctx)
	}
	load.Smooth = true
	err = onCore(t.cores.generator, func() error {
		sent = t.source.Send(load)
		return nil
	})
	return sent, err
}

// A floodResult is the outcome of sending as fast as possible.
type floodResult struct {
	offered, delivered flood.Rate
	cpuPerPacket       time.Duration // over all cores, for each packet delivered
}

func (t *trial) overload(ctx context.Context, duration time.Duration, sizes ...int) (floodResult, error) {
	frames := t.frames(sizes...)
	_, errWarmUp := t.send(ctx, flood.Load{Frames: frames, Duration: duration / 5})

	_, before := t.delivered()
	start := time.Now()
	busyBefore, errBefore := busyTime()
	sent, errSend := t.send(ctx, flood.Load{Frames: frames, Duration: duration})
	_, after := t.delivered()
	seconds := flood.Rate(time.Since(start).Seconds())
	busyAfter, errAfter := busyTime()
	t.drain()

	if err := cmp.Or(errWarmUp, errBefore, errSend, errAfter); err != nil {
		return floodResult{}, err
	}
	if after == before {
		return floodResult{}, errors.New("nothing arrived")
	}
	return floodResult{
		offered: flood.Rate(sent) / seconds, delivered: flood.Rate(after-before) / seconds,
		cpuPerPacket: (busyAfter - busyBefore) / time.Duration(after-before),
	}, nil
}

// topRate returns the forwarder's rate of small frames: the median of the rounds so far.
func (t *trial) topRate(ctx context.Context) (flood.Rate, error) {
	if f := t.results.find(rateSmall, t.forwarder.name); f != nil {
		return flood.Rate(quantile(f.Samples, 0.5) * kilo), nil
	}
	f, err := t.overload(ctx, t.Duration/2, smallest)
	return f.delivered, err
}

func measureSmallFrames(ctx context.Context, t *trial) error {
	f, err := t.overload(ctx, t.Duration, smallest)
	if err != nil {
		return err
	}
	t.record(rateSmall, float64(f.delivered)/kilo)
	t.record(offered, float64(f.offered)/kilo)
	t.record(cpuTime, float64(f.cpuPerPacket.Nanoseconds()))
	if t.pid == 0 {
		return nil
	}
	megabytes, err := PeakMemory(t.pid)
	if err == nil {
		t.record(memory, megabytes)
	}
	return err
}

// measureManyRules gives the first port all the rules that it can have. Each names a host and
// a port, and none matches.
func measureManyRules(ctx context.Context, t *trial) error {
	in := &t.config.Ports[0]
	for i := range limit.Rules {
		host, port := netip.AddrFrom4([4]byte{198, 19, byte(i >> 7), byte(i << 1)}), uint16(20_000+2*i)
		match := dataplane.Match{From: netip.PrefixFrom(host, host.BitLen()), Port: dataplane.PortRange{First: port, Last: port}}
		in.Rules = append(in.Rules, dataplane.Rule{Match: match, Class: classes[0].Name})
	}
	err := t.restartRouter(ctx, nonLimitingRate)
	if in.Rules = nil; err != nil {
		return err
	}
	f, err := t.overload(ctx, t.Duration, smallest)
	if err == nil {
		t.record(rateManyRules, float64(f.delivered)/kilo)
	}
	return err
}

func measureSizes(ctx context.Context, t *trial) error {
	for _, load := range []struct {
		quantity
		sizes []int
	}{
		{rateMedium, []int{500}},
		{rateLarge, []int{1514}},
		{rateMixed, []int{60, 590, 60, 60, 590, 60, 1514, 60, 590, 60, 60, 590}}, // the simple IMIX, 7:4:1
	} {
		f, err := t.overload(ctx, t.Duration, load.sizes...)
		if err != nil {
			return err
		}
		t.record(load.quantity, float64(f.delivered)/kilo)
	}
	return nil
}

// measureLossless does a binary search for the highest rate at which every packet arrives,
// as RFC 2544 section 26.1 does with longer trials.
func measureLossless(ctx context.Context, t *trial) error {
	const steps = 6

	top, err := t.topRate(ctx)
	if err != nil {
		return err
	}
	var best float64
	low, high, load := 0.0, 1.1*float64(top), flood.Load{Frames: t.frames(smallest), Duration: t.Duration / 2}
	_, before := t.drain()
	for range steps {
		load.Rate = flood.Rate(low+high) / 2
		sent, err := t.send(ctx, load)
		if err != nil {
			return err
		}
		_, after := t.drain()
		if after-before == sent {
			low, best = float64(load.Rate), max(best, float64(sent)/load.Duration.Seconds())
		} else {
			high = float64(load.Rate)
		}
		before = after
	}
	t.record(lossless, best/kilo)
	return nil
}

// measureLatency pings at rest, and then at half of the forwarder's top rate.
func measureLatency(ctx context.Context, t *trial) error {
	top, err := t.topRate(ctx)
	if err == nil {
		err = t.recordPings(idleMedian, idleTail)
	}
	if err != nil {
		return err
	}

	loaded := make(chan error)
	go func() {
		_, err := t.send(ctx, flood.Load{Frames: t.frames(smallest), Rate: top / 2, Duration: t.Duration})
		loaded <- err
	}()
	return errors.Join(t.recordPings(loadedMedian, loadedTail), <-loaded)
}

func (t *trial) recordPings(median, tail quantity) error {
	const interval = 2 * time.Millisecond // long enough for all to fall asleep

	pinger, err := openPinger(t.a, t.b.IPv4())
	if err != nil {
		return err
	}
	defer pinger.close()

	var micros []float64
	err = onCore(t.cores.generator, func() error {
		for start := time.Now(); time.Since(start) < t.Duration; time.Sleep(interval) {
			took, ok := pinger.ping()
			if !ok {
				took = pingTimeout
			}
			micros = append(micros, float64(took)/float64(time.Microsecond))
		}
		return nil
	})
	if err != nil {
		return err
	}
	t.record(median, quantile(micros, 0.5))
	t.record(tail, quantile(micros, 0.99))
	return nil
}

// quantile interpolates between the two nearest values.
func quantile(values []float64, share float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	whole, fraction := math.Modf(share * float64(len(sorted)-1))
	low, high := sorted[int(whole)], sorted[min(int(whole)+1, len(sorted)-1)]
	return low + fraction*(high-low)
}
