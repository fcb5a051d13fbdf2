package traffic

import "time"

// An EventQueue holds the time of the next event for each of a fixed number of
// actors, such as sources or links, and knows which is the earliest. It is a
// tournament tree. Unlike a heap, it takes the same path through an update
// whatever the times are, so the processor never mispredicts a branch.
type EventQueue struct {
	nodes []event // node 1 is the root, and the second half are the actors' leaves
}

type event struct {
	at    time.Duration
	actor int
}

// NewEventQueue returns a queue in which every actor's time is Never.
func NewEventQueue(actors int) *EventQueue {
	q := &EventQueue{nodes: make([]event, 2*max(actors, 1))}
	for i := range q.nodes {
		q.nodes[i].at = Never
	}
	return q
}

// Set changes the time of an actor's next event.
func (q *EventQueue) Set(actor int, at time.Duration) {
	for i := len(q.nodes)/2 + actor; i > 0; i /= 2 {
		q.nodes[i] = event{at, actor}
		sibling := q.nodes[i^1] // the root's sibling is node 0, which stays at Never

		// The mask is all ones if the sibling is earlier. Times are never negative.
		swap := (sibling.at - at) >> 63
		at ^= (at ^ sibling.at) & swap
		actor ^= (actor ^ sibling.actor) & int(swap)
	}
}

// First returns the earliest event's actor and time.
func (q *EventQueue) First() (actor int, at time.Duration) { return q.nodes[1].actor, q.nodes[1].at }
