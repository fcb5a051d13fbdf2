// Package aqm holds the queue disciplines and the shaper.
//
// It knows no socket, clock or goroutine. A [Queue] is handed the time and a
// seeded random source, so the same code forwards real packets and runs in
// virtual time.
//
// A queue answers three questions apart. Its trigger says when to drop; its
// discipline says which packet, and in what order the rest are served. Each
// discipline is one file, which names its paper and says where it departs from
// it. Comments write α for a class's loss parameter.
//
// A program adds a discipline of its own with [Register].
package aqm
