package traffic

import "time"

// An Agenda holds one time for each of a fixed number of actors, and knows whose
// is the earliest. It is a tournament tree: unlike a heap's, its updates take the
// same path whatever the times, so the processor never guesses wrong.
type Agenda struct {
	nodes []appointment // 1 is the root; the second half are the actors
}

type appointment struct {
	at    time.Duration
	actor int
}

// NewAgenda returns an agenda in which every time is Never.
func NewAgenda(actors int) *Agenda {
	a := &Agenda{nodes: make([]appointment, 2*max(actors, 1))}
	for i := range a.nodes {
		a.nodes[i].at = Never
	}
	return a
}

// Set changes an actor's time.
func (a *Agenda) Set(actor int, at time.Duration) {
	for i := len(a.nodes)/2 + actor; i > 0; i /= 2 {
		a.nodes[i] = appointment{at, actor}
		rival := a.nodes[i^1] // the root's is node 0, which stays at Never

		// All ones if the rival is earlier. Times are never negative.
		swap := (rival.at - at) >> 63
		at ^= (at ^ rival.at) & swap
		actor ^= (actor ^ rival.actor) & int(swap)
	}
}

// First returns the earliest time, and whose it is.
func (a *Agenda) First() (actor int, at time.Duration) { return a.nodes[1].actor, a.nodes[1].at }
