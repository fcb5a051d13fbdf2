package aqm

import (
	"math"
	"testing"
	"time"
)

func TestFlowThatArrivesMarkedOwesABoundedNumberOfMarks(t *testing.T) {
	var m marker
	m.configure(&Config{ECN: true, Loss: []float64{1}})
	for range 100 {
		m.mark(&Packet{ECN: CE})
	}
	marked := 0
	for range 100 {
		p := Packet{ECN: ECT0}
		if m.settle(&p); p.ECN == CE {
			marked++
		}
	}
	if marked != maxOwedMarks {
		t.Errorf("%d later packets were marked, want %d", marked, maxOwedMarks)
	}
}

// RFC 8033 section 5.5: above 10%, a spike of delay adds at most 2% in one update.
func TestPIERaisesAHighShareInSmallSteps(t *testing.T) {
	c := new(pieController)
	c.configure(&Config{PIE: PIE{Target: pieDefaultTarget}, Rate: 40 * Mbit})
	c.share, c.oldDelay = 0.2, 1
	if c.update(20); math.Abs(c.share-0.22) > 1e-9 {
		t.Errorf("the share rose from 0.2 to %v, want 0.22", c.share)
	}
}

// To make up for every update of a long pause would hold up the first packet after it.
func TestPIEStartsAfreshAfterALongPause(t *testing.T) {
	const rate = 40 * Mbit
	c := new(pieController)
	c.configure(&Config{PIE: PIE{Target: pieDefaultTarget}, Rate: rate})
	c.share, c.oldDelay = 0.5, 1

	// At the target delay, updates would leave the share as it is.
	atTarget := &buffer{length: 50, bytes: int(rate.Bytes(pieDefaultTarget))}
	if share, _ := c.arrive(atTarget, time.Minute, 0); share > 1e-6 {
		t.Errorf("a minute after the last arrival, the share to drop is %v", share)
	}
}
