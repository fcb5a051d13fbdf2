// Package aqm holds the queue disciplines and the shaper.
//
// It knows no socket, clock or goroutine. A [Queue] is handed the time and a
// seeded random source, so the same code forwards real packets and runs in
// virtual time.
//
// A queue has three parts. Its trigger says how many packets to drop (trigger.go).
// Its discipline says which ones, and in what order the rest are served. Its shaper
// says when the link is free for the next packet (shaper.go).
//
// The table in discipline.go lists the built-in disciplines. Each has a file, which
// names its paper and says where it departs from it. Comments write α for a class's
// loss parameter.
//
// A program adds a discipline of its own with [Register], as examples/deadline does.
// CONTRIBUTING.md has the steps for that, and for a built-in one.
package aqm
