package bench

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/prorata-router/prorata/internal/flood"
)

// A measure is one experiment, which records one or more quantities.
type measure struct {
	name string
	take func(context.Context, *turn) error
}

const smallest = 60 // bytes in a frame, without its FCS

var (
	smallFrames = measure{"rate", measureSmallFrames}

	// TCP restarts prorata without a rate, so it comes after those that want one.
	common = []measure{
		smallFrames,
		{"sizes", measureSizes},
		{"lossless", measureLossless},
		{"latency", measureLatency},
		{"tcp", measureTCP},
	}
	ofProrata = []measure{{"ratio", measureRatio}}
)

// send runs a load from the generator's core.
func (t *turn) send(load flood.Load) (sent int, err error) {
	load.Smooth = true
	err = onCore(t.cores.generator, func() error {
		sent = t.source.Send(load)
		return nil
	})
	return sent, err
}

// overload sends as fast as it can, and returns the rate at which packets arrive.
func (t *turn) overload(duration time.Duration, sizes ...int) (rate flood.Rate, cpuEach time.Duration, err error) {
	frames := t.frames(sizes...)
	_, errWarmUp := t.send(flood.Load{Frames: frames, Duration: duration / 5})

	_, before := t.delivered()
	start := time.Now()
	busyBefore, errBefore := busyTime()
	_, err = t.send(flood.Load{Frames: frames, Duration: duration})
	_, after := t.delivered()
	elapsed := time.Since(start)
	busyAfter, errAfter := busyTime()
	t.drain()

	if after == before {
		err = unavailable("nothing arrived")
	}
	return flood.Rate(float64(after-before) / elapsed.Seconds()), (busyAfter - busyBefore) / time.Duration(max(after-before, 1)),
		errors.Join(errWarmUp, errBefore, err, errAfter)
}

// topRate returns the forwarder's rate of small frames: the median of the rounds so far.
func (t *turn) topRate() (flood.Rate, error) {
	if f := t.results.find(rateSmall, t.forwarder.name); f != nil {
		return flood.Rate(quantile(f.Samples, 0.5) * kilo), nil
	}
	rate, _, err := t.overload(t.Duration/2, smallest)
	return rate, err
}

func measureSmallFrames(_ context.Context, t *turn) error {
	rate, cpuEach, err := t.overload(t.Duration, smallest)
	if err != nil {
		return err
	}
	t.record(rateSmall, float64(rate)/kilo)
	t.record(cpuTime, float64(cpuEach.Nanoseconds()))
	if t.pid == 0 {
		return nil
	}
	megabytes, err := PeakMemory(t.pid)
	if err == nil {
		t.record(memory, megabytes)
	}
	return err
}

func measureSizes(_ context.Context, t *turn) error {
	for _, load := range []struct {
		quantity
		sizes []int
	}{
		{rateMedium, []int{500}},
		{rateLarge, []int{1514}},
		{rateMixed, []int{60, 590, 60, 60, 590, 60, 1514, 60, 590, 60, 60, 590}}, // the simple IMIX, 7:4:1
	} {
		rate, _, err := t.overload(t.Duration, load.sizes...)
		if err != nil {
			return err
		}
		t.record(load.quantity, float64(rate)/kilo)
	}
	return nil
}

// measureLossless halves its way to the highest rate at which every packet
// arrives, as RFC 2544 section 26.1 does with longer trials.
func measureLossless(_ context.Context, t *turn) error {
	const trials = 6

	top, err := t.topRate()
	if err != nil {
		return err
	}
	var best float64
	low, high, load := 0.0, 1.1*float64(top), flood.Load{Frames: t.frames(smallest), Duration: t.Duration / 2}
	_, before := t.drain()
	for range trials {
		load.Rate = flood.Rate(low+high) / 2
		sent, err := t.send(load)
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
func measureLatency(_ context.Context, t *turn) error {
	top, err := t.topRate()
	if err == nil {
		err = t.pingForAWhile(idleMedian, idleTail)
	}
	if err != nil {
		return err
	}

	loaded := make(chan error)
	go func() {
		_, err := t.send(flood.Load{Frames: t.frames(smallest), Rate: top / 2, Duration: t.Duration})
		loaded <- err
	}()
	return errors.Join(t.pingForAWhile(loadedMedian, loadedTail), <-loaded)
}

func (t *turn) pingForAWhile(median, tail quantity) error {
	const interval = 2 * time.Millisecond // long enough for all to fall asleep

	pinger, err := openPinger(t.a, t.b.IPv4())
	if err != nil {
		return err
	}
	defer pinger.close()

	var micros []float64
	err = onCore(t.cores.generator, func() error {
		for start := time.Now(); time.Since(start) < t.Duration; time.Sleep(interval) {
			if took, ok := pinger.ping(); ok {
				micros = append(micros, float64(took)/float64(time.Microsecond))
			}
		}
		return nil
	})
	if len(micros) == 0 {
		return errors.Join(err, unavailable("no ping was answered"))
	}
	t.record(median, quantile(micros, 0.5))
	t.record(tail, quantile(micros, 0.99))
	return err
}

// quantile interpolates between the two nearest values.
func quantile(values []float64, share float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	whole, fraction := math.Modf(share * float64(len(sorted)-1))
	low, high := sorted[int(whole)], sorted[min(int(whole)+1, len(sorted)-1)]
	return low + fraction*(high-low)
}
