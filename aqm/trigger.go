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

	// configure works out its parameters, and leaves its state alone.
	configure(c *Config)
}

func newTrigger(name string, link *shaper) trigger {
	switch name {
	case redTrigger:
		return new(redAverage)
	case pieTrigger:
		return new(pieController)
	case pi2Trigger:
		return &pi2Controller{link: link}
	default:
		return nil
	}
}

// nominalRate turns queue length into time, even on a link without a rate.
func (c *Config) nominalRate() Rate { return cmp.Or(c.Rate, Gbit) }
