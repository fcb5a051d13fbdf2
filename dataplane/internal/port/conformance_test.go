//go:build linux

package port_test

import (
	"bytes"
	"io"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/afpacket"
	"github.com/prorata-router/prorata/dataplane/internal/afxdp"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/lab/labtest"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/linux"
	"github.com/prorata-router/prorata/microengine"
)

func TestMain(m *testing.M) { os.Exit(labtest.Main(m)) }

type device interface {
	port.Port
	io.Closer
	Bound() bool
}

// A kind is one of the ports on Ethernet.
type kind struct {
	mtu      int
	offloads bool
	open     func(t *testing.T, on *namespaces.Interface, frames, rxQueues int) (device, error)
}

var (
	afPacket = kind{9000, true, func(_ *testing.T, on *namespaces.Interface, frames, rxQueues int) (device, error) {
		return afpacket.Open(on.Attrs().Index, frames, rxQueues)
	}}
	afXDP = kind{linux.MaxXDPMTU, false, func(t *testing.T, on *namespaces.Interface, frames, rxQueues int) (device, error) {
		labtest.NeedsBPF(t)
		umem, err := afxdp.NewUMEM(frames)
		labtest.Check(t, err)
		defer umem.Close()
		p, err := afxdp.Open(umem, afxdp.Interface{Name: on.Name(), Index: on.Attrs().Index}, frames, rxQueues)
		if err == nil {
			err = p.Steer([]hdr.MAC{hdr.MAC(on.Attrs().HardwareAddr)}, 0, nil)
		}
		return p, err
	}}
)

func onEachKind(t *testing.T, test func(*testing.T, kind)) {
	t.Run("afpacket", func(t *testing.T) { test(t, afPacket) })
	t.Run("afxdp", func(t *testing.T) { test(t, afXDP) })
}

// A pair is two ports on the ends of a veth pair.
type pair struct {
	near, far device
	link      *namespaces.Interface
	cache     *port.Cache
}

func newPair(t *testing.T, k kind, ringFrames, rxQueues int) *pair {
	t.Helper()
	labtest.Needs(t)
	var network namespaces.Network
	t.Cleanup(network.Close)
	add := func(name string) *namespaces.Node {
		node, err := network.Add(name)
		labtest.Check(t, err)
		labtest.Check(t, node.Sysctl("net.ipv6.conf.default.disable_ipv6", "1")) // or the kernel sends frames of its own
		return node
	}
	link, err := network.Link(add("a"), add("b"))
	labtest.Check(t, err)

	pool, err := microengine.NewPool[port.Meta](microengine.Stock{Bytes: 10_000, Count: 2000})
	labtest.Check(t, err)
	t.Cleanup(func() { labtest.Check(t, pool.Close()) })
	p := &pair{link: link, cache: pool.NewCache()}

	for _, end := range []*namespaces.Interface{link, link.Peer} {
		labtest.Check(t, end.Node.Netlink.LinkSetMTU(end.Link, k.mtu))
	}
	for end, opened := range map[*namespaces.Interface]*device{link: &p.near, link.Peer: &p.far} {
		labtest.Check(t, end.Node.Do(func() (err error) {
			*opened, err = k.open(t, end, ringFrames, rxQueues)
			return err
		}))
		t.Cleanup(func() { labtest.Check(t, (*opened).Close()) })
	}
	return p
}

// frame returns UDP in transit, with the mark as its ports and its last byte.
func (p *pair) frame(length int, mark byte) *port.Packet {
	ip := craft.Packet{
		From: p.link.IPv4, To: netip.MustParseAddr("198.19.0.1"), Port: 1000 + uint16(mark), Payload: bytes.Repeat([]byte{mark}, length-42),
	}
	packet := p.cache.Get(length)
	copy(packet.Bytes()[hdr.EthernetLen:], ip.Bytes())
	hdr.Ethernet(packet.Bytes()).Set(hdr.MAC(p.link.Peer.Attrs().HardwareAddr), hdr.MAC(p.link.Attrs().HardwareAddr), hdr.EtherTypeIPv4)
	return packet
}

func markOf(p *port.Packet) byte { return p.Bytes()[p.Len()-1] }

// send offers frames as the transmit stage does, and returns those that failed.
func (p *pair) send(t *testing.T, batch ...*port.Packet) (failures []*port.Packet) {
	for deadline := time.Now().Add(10 * time.Second); len(batch) > 0; {
		sent, failed := p.near.Send(batch[:min(len(batch), port.BatchSize)])
		failures, batch = append(failures, batch[sent:][:failed]...), batch[sent+failed:]
		if time.Now().After(deadline) {
			t.Fatalf("%d frames found no room", len(batch))
		}
	}
	return failures
}

// receive fills the batch, or fails.
func (p *pair) receive(t *testing.T, batch []*port.Packet) []*port.Packet {
	for rest, deadline := batch, time.Now().Add(10*time.Second); len(rest) > 0; rest = rest[p.far.RxQueue(0).Receive(p.cache, rest):] {
		if time.Now().After(deadline) {
			t.Fatalf("%d frames did not come", len(rest))
		}
	}
	return batch
}

func TestFramesOfAnySizeKeepTheirOrderAndTheirOffload(t *testing.T) {
	onEachKind(t, func(t *testing.T, k kind) {
		p := newPair(t, k, 64, 1)
		var sent []*port.Packet
		for i, length := range []int{60, 9014, 1514, 1960, 1990, 3000, 60} {
			sent = append(sent, p.frame(min(length, hdr.EthernetLen+k.mtu), byte(i)))
			if sent[i].Meta.Offload.ChecksumUnknown = !k.offloads; k.offloads {
				port.SetChecksum(sent[i], hdr.PartialChecksum{Start: 34, Offset: 2 * i})
			}
		}
		before := microengine.Clock(time.Now())
		if n, failed := p.near.Send(sent); n != len(sent) || failed != 0 {
			t.Fatalf("sent %d, and %d failed", n, failed)
		}

		got := p.receive(t, make([]*port.Packet, len(sent)))
		for i, packet := range got {
			if !bytes.Equal(packet.Bytes(), sent[i].Bytes()) || packet.Meta.Offload != sent[i].Meta.Offload || packet.Meta.Frame != port.Unicast {
				t.Errorf("frame %d came with %d bytes and %+v", i, packet.Len(), packet.Meta)
			}
			if at := packet.Meta.Arrival; at < before-time.Second || at > microengine.Clock(time.Now())+time.Second {
				t.Errorf("frame %d was sent at %v and arrived at %v", i, before, at)
			}
		}
		if p.near.RxQueue(0).Receive(p.cache, got) > 0 {
			t.Error("a port received its own frame")
		}
	})
}

func TestTagWithOnlyAPriorityIsNoVLAN(t *testing.T) {
	p := newPair(t, afPacket, 64, 1)
	for id, want := range map[byte]port.Frame{0: port.Unicast, 7: port.Tagged} {
		const addresses, priority5 = 12, 5 << 5
		plain, tagged := p.frame(60, id).Bytes(), p.cache.Get(64)
		copy(tagged.Bytes(), slices.Concat(plain[:addresses], []byte{0x81, 0, priority5, id}, plain[addresses:]))
		p.send(t, tagged)
		if got := p.receive(t, make([]*port.Packet, 1))[0]; got.Meta.Frame != want || !bytes.Equal(got.Bytes(), plain) {
			t.Errorf("with the VLAN ID %d, a frame of kind %d: % x", id, got.Meta.Frame, got.Bytes())
		}
	}
}

func TestFrameOverTheMTUFailsAlone(t *testing.T) {
	onEachKind(t, func(t *testing.T, k kind) {
		p := newPair(t, k, 64, 1)
		batch := []*port.Packet{p.frame(60, 0), p.frame(k.mtu+100, 1), p.frame(60, 2), p.frame(k.mtu+900, 3), p.frame(60, 4)}
		if failures := p.send(t, batch...); !slices.Equal(failures, []*port.Packet{batch[1], batch[3]}) {
			t.Errorf("%d frames failed, or the wrong ones", len(failures))
		}
		for i, got := range p.receive(t, make([]*port.Packet, 3)) {
			if markOf(got) != byte(2*i) {
				t.Errorf("frame %d came in place of %d", markOf(got), 2*i)
			}
		}
	})
}

func TestFramesFailWhileTheLinkIsDownAndComeOnceAfterwards(t *testing.T) {
	onEachKind(t, func(t *testing.T, k kind) {
		p := newPair(t, k, 256, 1)
		labtest.Check(t, p.link.Node.Netlink.LinkSetDown(p.link.Link))
		const frames = 1500 // more than any ring of the port holds
		taken := frames - len(p.send(t, slices.Repeat([]*port.Packet{p.frame(60, 0)}, frames)...))
		if taken > port.BatchSize {
			t.Errorf("%d frames were taken by a link that is down", taken)
		}

		labtest.Check(t, p.link.Node.Netlink.LinkSetUp(p.link.Link))
		got, stale := make([]*port.Packet, port.BatchSize), 0
		labtest.Eventually(t, "a frame comes", func() (fresh bool) {
			p.send(t, p.frame(60, 1))
			for n := 1; n > 0; {
				n = p.far.RxQueue(0).Receive(p.cache, got)
				for _, frame := range got[:n] {
					fresh, stale = fresh || markOf(frame) == 1, stale+1-int(markOf(frame))
				}
			}
			return fresh
		})
		if stale > taken || !p.near.Bound() {
			t.Errorf("%d frames came of the %d that were taken", stale, taken)
		}

		var burst []*port.Packet
		for i := range byte(200) {
			burst = append(burst, p.frame(60, 2+i))
		}
		p.send(t, burst...)
		for i, frame := range p.receive(t, make([]*port.Packet, len(burst))) {
			if markOf(frame) != markOf(burst[i]) {
				t.Fatalf("frame %d came in place of %d", markOf(frame), markOf(burst[i]))
			}
		}

		labtest.Check(t, p.link.Node.Netlink.LinkDel(p.link.Link))
		if p.near.Bound() {
			t.Error("the port is bound to an interface that is gone")
		}
	})
}

func TestFullRingIsCounted(t *testing.T) {
	onEachKind(t, func(t *testing.T, k kind) {
		p := newPair(t, k, 32, 1)
		p.send(t, slices.Repeat([]*port.Packet{p.frame(60, 0)}, 50)...)
		labtest.Eventually(t, "18 frames are lost", func() bool { return p.far.Lost() == 18 })
		p.receive(t, make([]*port.Packet, 32))
	})
}

func TestPortDoesNotAllocate(t *testing.T) {
	onEachKind(t, func(t *testing.T, k kind) {
		p := newPair(t, k, 64, 1)
		out, in := []*port.Packet{p.frame(60, 0), p.frame(k.mtu, 0)}, make([]*port.Packet, 2)
		allocations := testing.AllocsPerRun(1000, func() {
			p.near.Send(out)
			p.receive(t, in)
			p.cache.Put(in[0])
			p.cache.Put(in[1])
		})
		if allocations != 0 {
			t.Errorf("%v allocations for two frames", allocations)
		}
	})
}

func TestFanoutSpreadsFlowsAndKeepsEachOnOneRxQueue(t *testing.T) {
	const flows, each = 40, 3
	p := newPair(t, afPacket, 256, 2)
	for i := range flows * each {
		p.send(t, p.frame(60, byte(i%flows)))
	}

	var counts [2][flows]int
	batch, total := make([]*port.Packet, port.BatchSize), 0
	labtest.Eventually(t, "all frames come", func() bool {
		for rxQueue := range counts {
			for _, got := range batch[:p.far.RxQueue(rxQueue).Receive(p.cache, batch)] {
				counts[rxQueue][markOf(got)]++
				total++
			}
		}
		return total >= flows*each
	})
	for _, ofQueue := range counts {
		if total != flows*each || !slices.Contains(ofQueue[:], each) || slices.ContainsFunc(ofQueue[:], func(n int) bool { return n%each != 0 }) {
			t.Errorf("an rxQueue got these numbers of each flow's frames: %v", ofQueue)
		}
	}
}
