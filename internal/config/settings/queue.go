package settings

import "github.com/prorata-router/prorata/aqm"

// TimeTrigger is the trigger that works in time, and needs no tuning to the rate.
const TimeTrigger = "pi2"

// WithFileDefaults returns the port with the trigger that a file gets by default. That is
// TimeTrigger, if the port has a rate, its discipline can use it, and nothing of its queue
// is given in packets. The zero value of a Go program stays the discipline's own trigger.
func WithFileDefaults(p Port) Port {
	q := p.Queue
	if p.Rate == 0 && p.IngressRate == 0 || q.Trigger != "" || q.Limit != 0 || q.RED != (aqm.RED{}) {
		return p
	}
	if (aqm.Config{Loss: []float64{1}, Discipline: q.Discipline, Trigger: TimeTrigger}).Validate() == nil {
		p.Queue.Trigger = TimeTrigger
	}
	return p
}
