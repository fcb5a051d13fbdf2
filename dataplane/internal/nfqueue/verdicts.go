//go:build linux

package nfqueue

import (
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/port"
)

const (
	verdictLen = unix.NLA_HDRLEN + 8 // of the attribute

	// batchBytes ends a batch of verdicts. The kernel copies a batch into one buffer, and
	// takes much longer to find room for one over a page.
	batchBytes = 3 << 10
)

// Verdicts gathers one goroutine's verdicts, so that one system call gives many. Those for
// one socket take effect in their order.
type Verdicts struct {
	socket  int32
	pending []byte
}

// NewVerdicts returns verdicts with none pending.
func NewVerdicts() Verdicts {
	return Verdicts{pending: make([]byte, 0, batchBytes+headerLen+verdictLen)}
}

// Drop has the kernel discard a packet, at the next Flush or sooner.
func (v *Verdicts) Drop(t port.Ticket) { v.add(t, verdictDrop, 0) }

// add appends a verdict. The caller then appends so many bytes of further attributes.
func (v *Verdicts) add(t port.Ticket, verdict uint32, more int) {
	if t.Socket != v.socket || len(v.pending) > batchBytes {
		v.Flush()
		v.socket = t.Socket
	}
	b := appendHeader(v.pending, messageVerdict, 0, t.Queue, verdictLen+more)
	b = native.AppendUint16(native.AppendUint16(b, verdictLen), attrVerdict)
	v.pending = be.AppendUint32(be.AppendUint32(b, verdict), t.ID)
}

// Flush gives the kernel the pending verdicts.
func (v *Verdicts) Flush() {
	if len(v.pending) > 0 {
		v.write()
	}
}

func (v *Verdicts) write() {
	// A write fails only if the kernel is out of memory. Without its verdict a packet
	// would stay for ever, so it is worth trying again.
	const tries = 3
	for range tries {
		if write(v.socket, v.pending) {
			break
		}
	}
	v.pending = v.pending[:0]
}
