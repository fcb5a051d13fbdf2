// Package aqm holds the queue disciplines and the shaper.
//
// It knows no socket, clock or goroutine. A [Queue] is handed the time and a
// seeded random source, so the same code forwards real packets and runs in
// virtual time.
//
// A queue answers two questions apart, as "End-to-end Proportional Loss
// Differentiation" (Kumar, Kaur and Vin) advises. Its trigger says when to
// drop; its discipline says which packet. Comments call that report "the
// paper", and write α for a class's loss parameter.
package aqm
