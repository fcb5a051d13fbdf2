// Package microengine runs packet-processing stages without locks or
// allocation. It needs Linux.
//
// A [Stage] is a passive step over a batch of packets. An [Engine] is a
// goroutine that runs one or more stages in turn and sleeps when none of them
// has work. A [Ring] joins two stages, on the same engine or on different
// ones. Packets come from a bounded [Pool].
//
// There is one ownership rule: a packet is yours until you put it on a ring or
// return it to the pool.
package microengine
