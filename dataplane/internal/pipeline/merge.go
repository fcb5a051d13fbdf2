//go:build linux

package pipeline

import (
	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/port"
)

// A source is a port's receive queue, or a ring.
type source interface {
	// Receive fills the start of batch, and returns the number of packets.
	Receive(cache *port.Cache, batch []*port.Packet) int
}

// A merger takes packets from several sources in order of arrival. After a late
// wake-up the queues then see the traffic as it came, and not one source's backlog
// after another's.
type merger struct {
	inputs []input
	ready  []*input // the inputs that have packets, during a call of take
}

// An input holds a source's latest batch.
type input struct {
	source
	batch     [port.BatchSize]*port.Packet
	next, end int
	cutShort  bool // the batch may have been cut off at port.BatchBytes
}

func newMerger(sources ...source) merger {
	m := merger{inputs: account.Padded[input](len(sources)), ready: account.Padded[*input](len(sources))}
	for i, s := range sources {
		m.inputs[i].source = s
	}
	return m
}

// take fills the start of batch with the earliest packets, and returns their number.
func (m *merger) take(cache *port.Cache, batch *[port.BatchSize]*port.Packet) (n int) {
	if len(m.inputs) == 1 {
		return m.inputs[0].Receive(cache, batch[:])
	}
	m.ready = m.ready[:0]
	for i := range m.inputs {
		if in := &m.inputs[i]; in.next < in.end || in.refill(cache) {
			m.ready = append(m.ready, in)
		}
	}

	for n < len(batch) && len(m.ready) > 0 {
		i, count := m.earliest()
		in := m.ready[i]
		count = copy(batch[n:], in.batch[in.next:][:count])
		n, in.next = n+count, in.next+count

		// A source whose batch was cut short may have more packets, and they may be older
		// than those of the other sources.
		switch {
		case in.next < in.end || n == len(batch):
		case in.end == len(in.batch) && in.refill(cache):
		case in.cutShort:
			return n
		default:
			m.ready[i] = m.ready[len(m.ready)-1]
			m.ready = m.ready[:len(m.ready)-1]
		}
	}
	return n
}

// endedByBytes reports whether a batch may have ended at port.BatchBytes.
func endedByBytes(batch []*port.Packet) bool {
	bytes := 0
	for _, p := range batch {
		bytes += port.Length(p)
	}
	return bytes >= port.BatchBytes*9/10 // the packets may have lost their link headers since
}

func (in *input) refill(cache *port.Cache) bool {
	in.next, in.end = 0, in.Receive(cache, in.batch[:])
	in.cutShort = in.end < len(in.batch) && endedByBytes(in.batch[:in.end]) // now, while the packets are still ours
	return in.end > 0
}

// earliest returns the ready input whose next packet came first, and how many of its
// packets come before any other input's.
func (m *merger) earliest() (index, count int) {
	if len(m.ready) == 1 {
		return 0, m.ready[0].end - m.ready[0].next
	}
	first, second := never, never
	for i, in := range m.ready {
		if at := in.batch[in.next].Meta.Arrival; at < first {
			index, first, second = i, at, first
		} else {
			second = min(second, at)
		}
	}
	in := m.ready[index]
	for _, p := range in.batch[in.next:in.end] {
		if p.Meta.Arrival > second {
			break
		}
		count++
	}
	return index, count
}

// held returns the packets that have been received and not yet taken.
func (m *merger) held() (n uint64) {
	for i := range m.inputs {
		n += uint64(m.inputs[i].end - m.inputs[i].next)
	}
	return n
}

// A ringSource is the consumer's end of a ring.
type ringSource struct {
	ring   *port.Ring
	remote bool // another microengine fills it
}

func (s *ringSource) Receive(_ *port.Cache, batch []*port.Packet) int {
	n := s.ring.TakeBatch(batch)
	s.ring.Release()
	if s.remote {
		prefetch(batch[:n])
	}
	return n
}

// prefetch reads the start of packets that another core wrote last. In a loop this
// short the CPU waits for many of them at once, where a stage would wait for each.
//
//go:noinline
func prefetch(batch []*port.Packet) (ignored uint8) {
	for _, p := range batch {
		ignored += p.Meta.In + p.Bytes()[0]
	}
	return ignored
}

// mergeRings returns a merger of all the rings that lead to a slot.
func (s *stages) mergeRings(slot int) merger {
	var sources []source
	for _, r := range s.rings {
		if r.to == slot {
			sources = append(sources, &ringSource{ring: r.ring, remote: s.slots[r.from].engine != s.slots[slot].engine})
		}
	}
	return newMerger(sources...)
}
