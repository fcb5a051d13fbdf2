package aqm

// A roundRobin is the scheduler of RFC 8290 section 4.2. Flows take turns by their
// deficits, and one that has just become active goes first. Its user owns the flows'
// queues, and takes the cost of each packet that it sends off the flow's deficit.
type roundRobin struct {
	quantum float64

	newFlows, oldFlows flowList
}

// A flowQueue holds the packets of the flows that hash alike.
type flowQueue struct {
	band
	deficit float64
	codel   codelState

	listed bool // it is among the new flows or the old
	next   *flowQueue
}

// A flowList holds flows that wait for their turn.
type flowList struct{ first, last *flowQueue }

func (l *flowList) push(f *flowQueue) {
	if l.first == nil {
		l.first = f
	} else {
		l.last.next = f
	}
	l.last, f.next, f.listed = f, nil, true
}

func (l *flowList) pop() *flowQueue {
	f := l.first
	l.first, f.listed = f.next, false
	return f
}

// activate is called when a packet has joined a flow's queue.
func (r *roundRobin) activate(f *flowQueue) {
	if !f.listed {
		f.deficit = r.quantum
		r.newFlows.push(f)
	}
}

// next returns the flow whose turn it is. Some flow must have a packet.
func (r *roundRobin) next() *flowQueue {
	for {
		list := &r.newFlows
		if list.first == nil {
			list = &r.oldFlows
		}

		switch f := list.first; {
		case f.deficit <= 0:
			f.deficit += r.quantum
			r.oldFlows.push(list.pop())
		case f.first == none:
			f.codel.reset()
			list.pop()
			if list == &r.newFlows { // or a flow that keeps emptying would always go first
				r.oldFlows.push(f)
			}
		default:
			return f
		}
	}
}

// longest returns the flow whose backlog costs most, by the class of its oldest packet.
func (r *roundRobin) longest(b *buffer, costPerByte []float64) (longest *flowQueue) {
	var most float64
	for _, list := range [...]flowList{r.newFlows, r.oldFlows} {
		for f := list.first; f != nil; f = f.next {
			if f.first != none {
				if cost := float64(f.bytes) * costPerByte[b.packets[f.first].Class]; cost >= most {
					longest, most = f, cost
				}
			}
		}
	}
	return longest
}
