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
	free   []uint64 // chunks; the one that came back last is the warmest

	// ahead is how many frames are in the ring, but not yet taken by the kernel.
	// They are the first of the next batch.
	ahead int
}

func newSender(out *socket, umem *UMEM) sender {
	return sender{out: out, memory: umem.memory, free: umem.deal(sendChunks)}
}

// Send implements [port.Port]. Checksums must be finished.
func (s *sender) Send(batch []*port.Packet) (sent, failed int) {
	s.reclaim()
	if batch[0].Len() > chunkSize {
		return 0, 1
	}
	s.post(batch[s.ahead:])
	errno := s.flush()

	waiting := min(s.ahead, s.posted())
	if s.out.zeroCopy {
		waiting = 0 // the card takes them in its own time
	}
	sent, s.ahead = s.ahead-waiting, waiting

	switch {
	case errno == unix.EBUSY && sent > 0: // the driver dropped the last that was taken
		return sent - 1, 1
	case errno == unix.ENETDOWN || errno == unix.ENXIO:
		s.withdraw()
		return sent, len(batch) - sent
	default:
		return sent, 0
	}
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
		s.ahead++
	}
	s.out.tx.producer.Store(cursor)
}

// flush goes on for as long as the kernel does, which takes 32 frames a call.
func (s *sender) flush() unix.Errno {
	for {
		before := s.posted()
		errno := s.out.kick()
		if after := s.posted(); errno != unix.EAGAIN || after == 0 || after == before {
			return errno
		}
	}
}

// withdraw keeps the frames ahead from leaving when the link is back. An entry
// cannot be taken out of the ring, but the kernel skips one with no length.
func (s *sender) withdraw() {
	for end := s.out.tx.producer.Load(); s.ahead > 0; s.ahead-- {
		entry := s.out.tx.at(end - uint32(s.ahead))
		s.free, entry.Len = append(s.free, entry.Addr), 0
	}
}

// WaitToSend implements [port.Port]. The socket has no event for the return of a chunk.
func (s *sender) WaitToSend(w *microengine.Wait) { port.WaitForBuffer(w) }
