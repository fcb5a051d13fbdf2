package aqm_test

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
)

func TestDropsCountAgainstAnIngressRateUpToAThirdOfIt(t *testing.T) {
	const size, perSecond = 1000, 1000 // which is the rate
	for _, test := range []struct {
		ingress      bool
		load, passes float64
	}{{false, 3, 1}, {true, 0.99, 0.99}, {true, 3, 2.0 / 3}} {
		config := aqm.Config{Loss: []float64{1}, Rate: 8 * aqm.Mbit, Discipline: "fifo", Ingress: test.ingress}
		q, err := aqm.New(config, rand.New(rand.NewPCG(1, 2)), func(aqm.Packet, aqm.Cause) {})
		if err != nil {
			t.Fatal(err)
		}
		// offer returns the share of the rate that passes in ten seconds.
		var now time.Duration
		offer := func(load float64) (passed float64) {
			for end := now + 10*time.Second; now < end; now += time.Duration(float64(time.Second) / perSecond / load) {
				for q.Serve(now) != nil {
					passed += 0.1 / perSecond
				}
				q.Enqueue(aqm.Packet{Size: size, Arrival: now})
			}
			return passed
		}
		if passed := offer(test.load); math.Abs(passed-test.passes) > 0.01 {
			t.Errorf("%+v: %.3f passed", test, passed)
		}
		if passed := offer(0.5); math.Abs(passed-0.5) > 0.02 {
			t.Errorf("%+v: %.3f passed afterwards, of 0.5", test, passed)
		}
	}
}
