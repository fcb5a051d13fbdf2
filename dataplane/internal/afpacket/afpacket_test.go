package afpacket_test

import (
	"bytes"
	"os"
	"testing"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/afpacket"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/lab"
	"github.com/prorata-router/prorata/internal/lab/labtest"
	"github.com/prorata-router/prorata/microengine"
)

func TestMain(m *testing.M) { os.Exit(labtest.Main(m)) }

const jumbo = 9000

// A pair is two ports on the ends of a veth pair.
type pair struct {
	near, far *afpacket.Port
	link      *lab.Interface
	cache     *port.Cache
}

func newPair(t *testing.T, ringFrames int) *pair {
	t.Helper()
	labtest.Needs(t)
	var network lab.Network
	t.Cleanup(network.Close)
	a, err := network.Add("a")
	labtest.Check(t, err)
	b, err := network.Add("b")
	labtest.Check(t, err)
	link, err := network.Link(a, b)
	labtest.Check(t, err)

	open := func(i *lab.Interface) (p *afpacket.Port) {
		// Without IPv6 the kernel sends nothing of its own.
		labtest.Check(t, i.Node.Do(func() error { return os.WriteFile("/proc/sys/net/ipv6/conf/eth0/disable_ipv6", []byte("1"), 0) }))
		labtest.Check(t, i.Node.Netlink.LinkSetMTU(i.Link, jumbo))
		labtest.Check(t, i.Node.Do(func() (err error) {
			p, err = afpacket.Open(i.Attrs().Index, ringFrames)
			return err
		}))
		t.Cleanup(func() { labtest.Check(t, p.Close()) })
		return p
	}
	pool, err := microengine.NewPool[port.Meta](microengine.Stock{Bytes: jumbo + 100, Count: 1000})
	labtest.Check(t, err)
	t.Cleanup(func() { labtest.Check(t, pool.Close()) })
	p := &pair{near: open(link), far: open(link.Peer), link: link, cache: pool.NewCache()}
	p.far.Receive(p.cache, make([]*port.Packet, port.BatchSize))
	return p
}

func (p *pair) frame(length int, fill byte) *port.Packet {
	packet := p.cache.Get(length)
	copy(packet.Bytes(), bytes.Repeat([]byte{fill}, length))
	hdr.Ethernet(packet.Bytes()).Set(hdr.MAC(p.link.Peer.Attrs().HardwareAddr), hdr.MAC(p.link.Attrs().HardwareAddr), 0x88B5)
	return packet
}

// receive fills the batch, or fails.
func (p *pair) receive(t *testing.T, batch []*port.Packet) {
	for deadline := time.Now().Add(10 * time.Second); len(batch) > 0; batch = batch[p.far.Receive(p.cache, batch):] {
		if time.Now().After(deadline) {
			t.Fatalf("%d frames did not come", len(batch))
		}
	}
}

func TestFramesOfAnySizeKeepTheirOrderAndTheirOffload(t *testing.T) {
	p := newPair(t, 64)
	var sent []*port.Packet
	for i, length := range []int{60, jumbo, 1514, 1960, 1990, 3000, 60} {
		sent = append(sent, p.frame(length, byte(i)))
		port.SetChecksum(sent[i], hdr.PartialChecksum{Start: 34, Offset: 2 * i})
	}
	before := microengine.Clock(time.Now())
	if n, failed := p.near.Send(sent); n != len(sent) || failed != 0 {
		t.Fatalf("sent %d, and %d failed", n, failed)
	}

	got := make([]*port.Packet, len(sent))
	p.receive(t, got)
	for i, packet := range got {
		if !bytes.Equal(packet.Bytes(), sent[i].Bytes()) || packet.Meta.Offload != sent[i].Meta.Offload || packet.Meta.Frame != port.Unicast {
			t.Errorf("frame %d came with %d bytes and %+v", i, packet.Len(), packet.Meta)
		}
		if at := packet.Meta.Arrival; at < before-time.Second || at > microengine.Clock(time.Now())+time.Second {
			t.Errorf("frame %d was sent at %v and arrived at %v", i, before, at)
		}
	}
	for _, own := range got[:p.near.Receive(p.cache, got)] {
		if own.Bytes()[12] == 0x88 {
			t.Error("a port received its own frame")
		}
	}
}

func TestFrameOverTheMTUFailsAlone(t *testing.T) {
	p := newPair(t, 64)
	batch := []*port.Packet{p.frame(60, 0), p.frame(jumbo+100, 0), p.frame(60, 0)}
	for i, want := range [][2]int{{1, 0}, {0, 1}, {1, 0}} {
		if sent, failed := p.near.Send(batch[i:]); [2]int{sent, failed} != want {
			t.Errorf("from frame %d: %d sent and %d failed, want %v", i, sent, failed, want)
		}
	}
}

func TestFullRingIsCounted(t *testing.T) {
	p := newPair(t, 32)
	frame := []*port.Packet{p.frame(60, 0)}
	for range 50 {
		p.near.Send(frame)
	}
	labtest.Eventually(t, "18 frames are lost", func() bool { return p.far.Lost() == 18 })
	p.receive(t, make([]*port.Packet, 32))
}

func TestPortDoesNotAllocate(t *testing.T) {
	p := newPair(t, 64)
	out, in := []*port.Packet{p.frame(60, 0), p.frame(jumbo, 0)}, make([]*port.Packet, 2)
	allocations := testing.AllocsPerRun(200, func() {
		p.near.Send(out)
		p.receive(t, in)
		p.cache.Put(in[0])
		p.cache.Put(in[1])
	})
	if allocations != 0 {
		t.Errorf("%v allocations for two frames", allocations)
	}
}
