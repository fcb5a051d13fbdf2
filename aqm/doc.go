// Package aqm holds the queue disciplines and the shaper.
//
// It knows no socket, clock or goroutine. A [Queue] is handed the time and a
// seeded random source, so the same code forwards real packets and runs in
// virtual time.
//
// A queue is a buffer, a discipline, and a shaper that says when the link is free for the
// next packet (shaper.go). A discipline makes three choices, each with a part of its own:
//
//   - A trigger says when to drop: a full buffer, or RED, PIE or PI2 for each arrival
//     (trigger.go), or CoDel's law or DualPI2's controller for each departure.
//   - A dropper says whom: the arrival (wred.go), a packet by its exposure (exposure.go),
//     the class that has lost least (plr.go), or the longest flow (fqcodel.go).
//   - A scheduler says whom to serve: the oldest packet, the classes with a bound on delay
//     (urgent.go), flows in turn (roundrobin.go), or the class that has waited longest (eds.go).
//
// All of them keep packets in one type of band (band.go), whose links are in the buffer. So
// any number of bands and schedulers can share a buffer.
//
// Each part keeps its parameters apart from its state. Its method configure works out the
// parameters from the Config, and that is all that a change of rate or settings does (change.go).
// The statistics belong to the queue.
//
// The table in discipline.go lists the built-in disciplines. Each has a file, which
// names its paper and says where it departs from it. Comments write α for a class's
// loss parameter.
//
// A program adds a discipline of its own with [Register], as examples/deadline does.
// CONTRIBUTING.md has the steps for that, and for a built-in one.
package aqm
