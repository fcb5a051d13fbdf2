package aqm

import "reflect"

// TakeOver is for changing a queue under load. It returns a queue with q's
// settings and drop function, that has old's packets and its place on the link.
// Neither q, which must be unused, nor old may be used afterwards.
//
// No packet is dropped, even if there are more than the new limit. Each passes
// through convert, which may change its ID, Class and Size. The discipline
// keeps its memory if nothing has changed, and the trigger if it is of one kind.
func (q *Queue) TakeOver(old *Queue, convert func(*Packet)) *Queue {
	unchanged := reflect.DeepEqual(q.config, old.config)
	b := old.buffer
	for s := b.first; s != none; s = b.links[s].after {
		p := &b.packets[s]
		was := *p
		convert(p)
		p.Class = min(max(p.Class, 0), q.classes-1)
		b.bytes += p.Size - was.Size
		unchanged = unchanged && p.Class == was.Class && p.Size == was.Size
	}
	if unchanged {
		old.drop = q.drop
		return old
	}

	if b.length > q.config.Limit {
		q = newQueue(q.config, b.length, q.random, q.drop)
	}
	for s := b.first; s != none; s = b.links[s].after {
		q.discipline.admit(&b.packets[s])
	}
	q.shaper.free = old.shaper.free
	if q.trigger != nil {
		q.trigger.inherit(old.trigger)
	}
	return q
}
