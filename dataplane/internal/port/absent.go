//go:build linux

package port

import "github.com/prorata-router/prorata/microengine"

// Absent stands in for a port whose interface is gone, and for a receive queue that a
// port does not have.
type Absent struct{}

// RxQueue returns a queue that never receives anything.
func (a Absent) RxQueue(int) RxQueue { return a }

// Receive finds nothing.
func (Absent) Receive(*Cache, []*Packet) int { return 0 }

// Send fails.
func (Absent) Send(batch []*Packet) (sent, failed int) { return 0, len(batch) }

// WaitToReceive waits for nothing.
func (Absent) WaitToReceive(*microengine.Wait) {}

// WaitToSend waits for nothing.
func (Absent) WaitToSend(*microengine.Wait) {}

// Lost returns zero.
func (Absent) Lost() uint64 { return 0 }

// Close does nothing.
func (Absent) Close() error { return nil }
