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
	free   []uint64 // chunks; the one that came back last is the warmest

	// ahead is how many frames are in the ring, but not yet taken by the kernel.
	// They are the first of the next batch.
	ahead int

	down bool // the link was, at the last try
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
	s.post(batch[s.ahead:])
	failed, s.down = s.flush()

	// A card takes frames in its own time. None can be taken out of the ring again,
	// so those that meet a link that is down leave when it is back.
	waiting := min(s.ahead, s.posted())
	if s.out.zeroCopy || s.down {
		waiting = 0
	}
	taken := s.ahead - waiting
	s.ahead, failed = waiting, min(failed, taken)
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
		s.ahead++
	}
	s.out.tx.producer.Store(cursor)
}

// flush goes on for as long as the kernel does, which takes 32 frames a call and
// stops at one that the driver drops. Before Linux 6.17 its cursor can lag by a call.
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
