//go:build linux

package afxdp

import (
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/microengine"
)

// A sender sends on the first queue.
type sender struct {
	out    *socket
	memory []byte
	free   []uint64 // chunks, used last in first out to stay in the CPU's cache

	// unsent is how many frames are in the tx ring that the kernel has not taken yet. The
	// caller passes them again at the start of the next batch.
	unsent int

	down bool // the link was down at the last try
}

func newSender(out *socket, umem *UMEM) sender {
	return sender{out: out, memory: umem.memory, free: umem.allocate(sendChunks)}
}

// Send implements [port.Port]. Checksums must be finished.
func (s *sender) Send(batch []*port.Packet) (sent, failed int) {
	s.reclaim()
	if batch[0].Len() > chunkSize {
		return 0, 1
	}
	if s.down {
		if _, s.down = s.flush(); s.down {
			return 0, len(batch)
		}
		s.reclaim()
	}
	s.post(batch[s.unsent:])
	failed, s.down = s.flush()

	// In zero-copy mode the card sends asynchronously, so posted frames count as sent. So
	// do frames posted to a link that is down: they cannot be taken out of the ring, and
	// leave when the link is back.
	waiting := min(s.unsent, s.posted())
	if s.out.zeroCopy || s.down {
		waiting = 0
	}
	taken := s.unsent - waiting
	s.unsent, failed = waiting, min(failed, taken)
	return taken - failed, failed
}

// posted returns the number of entries that the kernel has yet to take.
func (s *sender) posted() int { return int(s.out.tx.producer.Load() - s.out.tx.consumer.Load()) }

func (s *sender) reclaim() {
	done := &s.out.done
	first, end := done.consumer.Load(), done.producer.Load()
	for cursor := first; cursor != end; cursor++ {
		s.free = append(s.free, *done.at(cursor))
	}
	done.consumer.Store(end)
}

func (s *sender) post(batch []*port.Packet) {
	cursor := s.out.tx.producer.Load()
	for _, p := range batch[:min(len(batch), len(s.free), sendChunks-s.posted())] {
		if p.Len() > chunkSize {
			break
		}
		chunk := s.free[len(s.free)-1]
		s.free = s.free[:len(s.free)-1]
		*s.out.tx.at(cursor) = unix.XDPDesc{Addr: chunk, Len: uint32(copy(s.memory[chunk:], p.Bytes()))}
		cursor++
		s.unsent++
	}
	s.out.tx.producer.Store(cursor)
}

// flush kicks the kernel until it stops making progress. Each call sends up to 32 frames,
// and stops at one that the driver drops. Before Linux 6.17, the ring's consumer cursor can
// lag by one call.
func (s *sender) flush() (dropped int, down bool) {
	for stalls := 0; stalls < 2 && dropped < port.BatchSize; {
		before := s.posted()
		errno := s.out.kick()

		switch moved := s.posted() != before; {
		case errno == unix.EBUSY && moved:
			return dropped + 1, false
		case errno == unix.EBUSY:
			dropped++
		case errno != unix.EAGAIN || s.posted() == 0:
			return dropped, errno == unix.ENETDOWN || errno == unix.ENXIO
		case !moved:
			stalls++
		}
	}
	return dropped, false
}

// WaitToSend implements [port.Port]. The socket has no event for the return of a chunk.
func (s *sender) WaitToSend(w *microengine.Wait) { port.WaitForBuffer(w) }
