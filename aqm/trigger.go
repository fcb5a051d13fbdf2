package aqm

import (
	"cmp"
	"time"
)

// The values of Config.Trigger.
const (
	tailTrigger = "tail"
	redTrigger  = "red"
	pieTrigger  = "pie"
	pi2Trigger  = "pi2"
)

// A trigger says when to drop.
type trigger interface {
	// arrive notes a packet that comes to the buffer, after the link has been
	// idle for the given time. It returns the share of arrivals to drop, and
	// whether the load is past what marks could be expected to bring down.
	arrive(b *buffer, now, idle time.Duration) (share float64, overloaded bool)

	// inherit takes over what an earlier trigger has learnt, if it is of this kind.
	inherit(old trigger)
}

func newTrigger(c Config, link *shaper, gentle bool) trigger {
	switch c.Trigger {
	case redTrigger:
		return newREDAverage(c.RED, c.nominalRate(), gentle)
	case pieTrigger:
		return newPIEController(c.PIE, c.nominalRate())
	case pi2Trigger:
		return newPI2Controller(c, link)
	default:
		return nil
	}
}

// nominalRate turns queue length into time, even on a link without a rate.
func (c Config) nominalRate() Rate { return cmp.Or(c.Rate, Gbit) }
