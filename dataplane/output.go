//go:build linux

package dataplane

import (
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/stats"
)

// maxBacklog is the most packets that can wait for room in a ring. One step can make more
// packets than it took, by splitting a super-packet or by releasing the packets held for a
// neighbour.
const maxBacklog = 4096

// output is the end of the classify stage. It hands each packet to the queue stage
// (queue.go) of the worker that owns its output port.
type output struct {
	*counters
	*view
	rings   []*port.Ring // by worker
	byPort  []*port.Ring
	backlog []*port.Packet // waiting, in order, for room in their rings
}

func newOutput(config Config, own *counters, view *view, rings []*port.Ring) output {
	o := output{counters: own, view: view, rings: rings, backlog: make([]*port.Packet, 0, maxBacklog)}
	for i := range config.Ports {
		o.byPort = append(o.byPort, rings[workerOf(config, i)])
	}
	return o
}

// pass sends on a packet that has its next hop's link address.
func (o *output) pass(p *port.Packet) {
	out := p.Meta.Out
	if o.view.ports[out].hasCarrier {
		o.makeRoomForCarrier(p)
	}

	switch {
	case len(o.backlog) == 0 && o.byPort[out].Put(p):
	case len(o.backlog) < cap(o.backlog):
		o.backlog = append(o.backlog, p)
	default:
		o.drop(p, out, stats.NoBuffer)
	}
}

// makeRoomForCarrier notes the bytes that the carrier will add to a packet, or to
// each of its segments.
func (o *output) makeRoomForCarrier(p *port.Packet) {
	ip := hdr.IP(p.Bytes())
	if p.Meta.Offload.GSO != port.NoGSO {
		ip = ip[:segmentLen(p, 0)]
	}
	n, fits := o.roomForCarrier(ip, int(p.Meta.Out))
	if !fits {
		o.omitCarrier(p)
		return
	}
	p.Meta.CarrierLen = uint8(n)
}

func (o *output) omitCarrier(p *port.Packet) {
	o.counters.ports[p.Meta.Out].CarriersOmitted += max(p.Meta.Segments(), uint64(p.Meta.Queued))
	p.Meta.CarrierLen = 0
}

// roomForCarrier returns the bytes that a port's carrier adds to a packet, and
// whether the packet's header and the link have room for them.
func (v *view) roomForCarrier(ip hdr.IP, out int) (n int, fits bool) {
	own := &v.ports[out].carrier
	n = carrier.Length(own, ip)
	return n, n == 0 || len(ip)+n <= v.ports[out].mtu && carrier.Fits(own, ip)
}

// passBacklog moves waiting packets to their rings, and reports whether it moved any.
func (o *output) passBacklog() bool {
	n := 0
	for n < len(o.backlog) && o.byPort[o.backlog[n].Meta.Out].Put(o.backlog[n]) {
		n++
	}
	o.backlog = o.backlog[:copy(o.backlog, o.backlog[n:])]
	return n > 0
}

func (o *output) flush() {
	for _, ring := range o.rings {
		ring.Flush()
	}
}
