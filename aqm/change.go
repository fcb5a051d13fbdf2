package aqm

import (
	"maps"
	"reflect"
	"slices"
	"time"
)

// SetRate changes the link's rate from now on. The queue keeps its packets and all that
// it has learnt, and the rest of the packet on the link is sent at the new rate. First
// call Dequeue with that time until it has no more. SetRate does not allocate.
//
// Defaults that follow from the rate, such as the limit, are derived again. Settings that
// were given stay, and are brought into range for as long as they do not fit the rate.
//
// A rate of 0 pauses the link. Nothing is served, and arrivals wait up to the limit that
// held before. The trigger stands still, since drops could not shorten the wait. A later rate
// resumes the link, with no burst.
func (q *Queue) SetRate(rate Rate, now time.Duration) {
	if rate <= 0 {
		q.shaper.pause(now)
		return
	}
	q.config.deriveAt(min(rate, maxRate), &q.given)
	q.configure(now)
}

// Reconfigure gives the queue new settings from now on, and ends a pause. If it returns an
// error, nothing has changed. It drops no packet, even if more wait than the new limit.
//
// The discipline keeps what it has learnt, unless it is replaced or the number of classes or
// of flow queues changes. The trigger does so unless it is replaced. For a registered discipline, see [Definition].
//
// Pass a convert function only if the classes have been renumbered or packets' sizes have
// changed. Each waiting packet passes through it once, and it may change the packet's ID,
// Class and Size. The discipline and the [GuaranteeStats] then start afresh.
func (q *Queue) Reconfigure(config Config, now time.Duration, convert func(*Packet)) error {
	given := config.clone()
	config = given
	if err := config.resolve(); err != nil {
		return err
	}
	old := q.config
	q.given, q.config = given, config

	if config.Trigger != old.Trigger {
		q.trigger = newTrigger(config.Trigger, &q.shaper)
	}
	if convert != nil || len(config.Loss) != len(old.Loss) {
		q.marker, q.relay, q.stats = marker{}, nil, make([]GuaranteeStats, len(config.Loss))
	}
	if convert != nil || len(config.Loss) != len(old.Loss) || config.Discipline != old.Discipline || !q.discipline.fitsConfig() {
		q.rebuild(now, convert)
		return nil
	}
	q.discipline = withGuarantees(q.discipline)
	q.configure(now)
	return nil
}

// configure works out the parameters of each part from q.config, and leaves their state alone.
func (q *Queue) configure(now time.Duration) {
	c := &q.config
	q.classes, q.maxCount = len(c.Loss), c.MaxCount
	q.buffer.limit, q.buffer.byteLimit = c.Limit, c.byteLimit()
	q.shaper.setRate(c.Rate, now, q.buffer.length > 0)
	q.marker.configure(c)
	if q.trigger != nil {
		q.trigger.configure(c)
	}
	q.discipline.configure(now)
}

// rebuild moves the packets to a new discipline. They pass through convert, if there is one.
func (q *Queue) rebuild(now time.Duration, convert func(*Packet)) {
	old := q.buffer
	kind, _ := findDiscipline(q.config.Discipline)
	if kind.UsesCounts {
		q.relay = nil
	} else if q.relay == nil {
		q.relay = make([]accumulator, len(q.config.Loss))
	}

	q.shaper.setRate(q.config.Rate, now, old.length > 0)
	if q.buffer = new(buffer); old.length > 0 {
		q.buffer.allocate(wordsFor(old.length))
	}
	q.discipline = kind.build(parts{
		Config: &q.config, buffer: q.buffer, link: &q.shaper, marker: &q.marker, random: &q.random, drop: q.discard, stats: q.stats,
	})
	q.configure(now)
	for p := range old.all {
		if convert != nil {
			convert(p)
		}
		p.Class = min(max(p.Class, 0), q.classes-1)
		q.discipline.admit(p)
	}
}

// clone returns a config that the caller's later changes do not reach.
func (c Config) clone() Config {
	c.Loss, c.Delay, c.Weight = slices.Clone(c.Loss), slices.Clone(c.Delay), slices.Clone(c.Weight)
	c.Guarantees, c.Custom = slices.Clone(c.Guarantees), maps.Clone(c.Custom)
	return c
}

// Drain removes all waiting packets, and hands them over in order of arrival, even from
// a link that is paused. The discipline starts afresh.
func (q *Queue) Drain(each func(Packet)) {
	old, link := q.buffer, q.shaper
	q.buffer = new(buffer)
	q.rebuild(link.free, nil)
	q.shaper = link
	for p := range old.all {
		each(*p)
	}
}

// TakeOver gives old the settings and the drop function of q, which must be unused, and
// returns the one queue to use from then on. Each packet passes through convert, which may
// change its ID, Class and Size. [Queue.Reconfigure] does the same without a second queue.
func (q *Queue) TakeOver(old *Queue, convert func(*Packet)) *Queue {
	var converted func(*Packet)
	for p := range old.buffer.all {
		was := *p
		if convert(p); p.Class != was.Class || p.Size != was.Size {
			converted = func(*Packet) {}
		}
	}
	if old.drop = q.drop; converted != nil || !reflect.DeepEqual(q.config, old.config) {
		old.random = q.random
	}
	_ = old.Reconfigure(q.given, old.shaper.free, converted) // New has accepted it
	return old
}
