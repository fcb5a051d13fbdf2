//go:build linux

package afxdp

import (
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/microengine"
)

// An rxQueue receives from some of a port's queues.
type rxQueue struct {
	sockets  []*socket
	memory   []byte
	virtual  bool // frames may come with unfinished checksums
	turn     int  // the socket to read first
	noBuffer bool // a frame is waiting for a buffer
}

// Receive implements [port.RxQueue].
func (in *rxQueue) Receive(cache *port.Cache, batch []*port.Packet) (n int) {
	in.noBuffer = false
	for range in.sockets {
		if in.turn++; in.turn == len(in.sockets) {
			in.turn = 0
		}
		if n += in.read(in.sockets[in.turn], cache, batch[n:]); n == len(batch) {
			break
		}
	}
	return n
}

// read copies frames out of the UMEM, and gives their chunks straight back.
func (in *rxQueue) read(s *socket, cache *port.Cache, batch []*port.Packet) (n int) {
	first, refill := s.rx.consumer.Load(), s.fill.producer.Load()
	batch = batch[:min(len(batch), int(s.rx.producer.Load()-first))]
	if len(batch) == 0 {
		s.wakeToReceive()
		return 0
	}

	now := microengine.Clock(time.Now()) // AF_XDP gives no arrival time
	for ; n < len(batch); n++ {
		frame := s.rx.at(first + uint32(n))
		p := cache.Get(int(frame.Len))
		if p == nil {
			in.noBuffer = true
			break
		}
		copy(p.Bytes(), in.memory[frame.Addr:])
		p.Meta.Arrival = now
		p.Meta.Offload.ChecksumUnknown = in.virtual
		*s.fill.at(refill + uint32(n)) = frame.Addr &^ (chunkSize - 1)
		batch[n] = p
	}
	s.rx.consumer.Store(first + uint32(n))
	s.fill.producer.Store(refill + uint32(n))
	return n
}

// WaitToReceive implements [port.RxQueue].
func (in *rxQueue) WaitToReceive(w *microengine.Wait) {
	if in.noBuffer {
		port.WaitForBuffer(w)
		return
	}
	for _, s := range in.sockets {
		w.Readable(s.fd)
	}
}
