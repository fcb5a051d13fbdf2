//go:build linux

package pipeline_test

import (
	"flag"
	"log"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gaissmai/bart"
	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/forward"
	"github.com/prorata-router/prorata/dataplane/internal/pipeline"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

type (
	Config    = settings.Config
	Class     = settings.Class
	Port      = settings.Port
	Rule      = settings.Rule
	Match     = settings.Match
	PortRange = settings.PortRange
	Meter     = settings.Meter
	IO        = settings.IO
	Layout    = settings.Layout
	Carrier   = carrier.Carrier
)

const (
	IOAFPacket, IOAFXDP, IOTUN                           = settings.IOAFPacket, settings.IOAFXDP, settings.IOTUN
	LayoutFused, LayoutPipeline                          = settings.LayoutFused, settings.LayoutPipeline
	CarrierNone, CarrierShim, CarrierOption, CarrierDSCP = carrier.None, carrier.Shim, carrier.Option, carrier.DSCP
	Drop                                                 = settings.Drop

	maxLag   = pipeline.MaxLag
	lineSize = 1024 // of a link without a delay

	// The router's own forwarding keeps to these.
	icmpInterval, icmpBurst       = time.Millisecond, 50
	resolveTimeout, resolveRepeat = 3 * time.Second, 250 * time.Millisecond
	maxPending, maxHeldForOne     = 1024, 256
)

func TestMain(m *testing.M) {
	// The property tests try the same cases each time. Pass -rapid.seed=0 for fresh ones.
	if err := flag.Set("rapid.seed", "1"); err != nil {
		log.Fatal(err)
	}
	goleak.VerifyTestMain(m)
}

// A frame is what a memory port takes in and gives out.
type frame struct {
	bytes           []byte
	at              time.Duration
	kind            port.Frame
	checksum        hdr.PartialChecksum // from the start of the frame; none if zero
	gso             port.GSO
	segmentSize     uint16
	checksumUnknown bool
	held            port.Held
	blocks          bool
}

func (f frame) ip() hdr.IP { return f.bytes[hdr.EthernetLen:] }

// A memoryPort is a port without an interface.
type memoryPort struct {
	mu      sync.Mutex
	in, out []frame
	now     time.Duration // stamped on frames sent
	stuck   bool          // Send finds no room
	down    bool          // Send fails
	discard bool          // Send keeps nothing
	lost    uint64
}

func (m *memoryPort) Receive(cache *port.Cache, batch []*port.Packet) (n int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for bytes := 0; n < len(batch) && len(m.in) > 0 && bytes < port.BatchBytes; n, m.in = n+1, m.in[1:] {
		f := &m.in[0]
		p := cache.Get(len(f.bytes))
		if p == nil {
			break
		}
		copy(p.Bytes(), f.bytes)
		p.Meta.Arrival, p.Meta.Frame, p.Meta.Offload.SegmentSize = f.at, f.kind, f.segmentSize
		p.Meta.Offload.GSO, p.Meta.Offload.ChecksumUnknown = f.gso, f.checksumUnknown
		if p.Meta.Blocks = f.blocks; f.held != (port.Held{}) {
			port.Hold(p, f.held)
		}
		if f.checksum.Start != 0 {
			port.SetChecksum(p, f.checksum)
		}
		batch[n], bytes = p, bytes+p.Len()
	}
	return n
}

func (m *memoryPort) Send(batch []*port.Packet) (sent, failed int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.stuck:
		return 0, 0
	case m.down:
		return 0, 1
	case m.discard:
		return len(batch), 0
	}
	for _, p := range batch {
		f := frame{bytes: slices.Clone(p.Bytes()), at: m.now, gso: p.Meta.Offload.GSO}
		if p.Meta.IsHeld {
			f.held = *port.HeldOf(p)
		}
		if f.gso != port.NoGSO {
			f.segmentSize = p.Meta.Offload.SegmentSize
		}
		if checksum, partial := port.Checksum(p); partial {
			f.checksum = checksum
		}
		m.out = append(m.out, f)
	}
	return len(batch), 0
}

func (m *memoryPort) RxQueue(int) port.RxQueue { return m }

func (m *memoryPort) WaitToReceive(*microengine.Wait) {}
func (m *memoryPort) WaitToSend(*microengine.Wait)    {}
func (m *memoryPort) Lost() uint64                    { return m.lost }

// take returns the frames sent since the last call.
func (m *memoryPort) take() (out []frame) {
	m.mu.Lock()
	defer m.mu.Unlock()
	out, m.out = m.out, nil
	return out
}

// A staticPlane is a control plane without a kernel.
type staticPlane struct {
	table     atomic.Pointer[fib.Table]
	requests  []fib.NextHop
	delivered []hdr.IP
}

func (s *staticPlane) Table() *fib.Table       { return s.table.Load() }
func (s *staticPlane) Resolve(hop fib.NextHop) { s.requests = append(s.requests, hop) }

func (s *staticPlane) Deliver(ip hdr.IP) bool {
	s.delivered = append(s.delivered, slices.Clone(ip))
	return true
}

// learn publishes a table with one more neighbour.
func (s *staticPlane) learn(hop fib.NextHop) *fib.Neighbour {
	table := *s.Table()
	table.Links = slices.Clone(table.Links)
	neighbours := maps.Clone(table.Links[hop.Port].Neighbours)
	neighbours[hop.Addr] = &fib.Neighbour{MAC: hostMAC}
	table.Links[hop.Port].Neighbours = neighbours
	s.table.Store(&table)
	return neighbours[hop.Addr]
}

var (
	hostMAC   = hdr.MAC{2, 0, 0, 0, 0, 2}
	routerMAC = hdr.MAC{2, 0, 0, 0, 0, 1}

	olympic = []Class{
		{Name: "gold", DSCP: []dscp.Codepoint{10, 46}, Loss: 1},
		{Name: "silver", DSCP: []dscp.Codepoint{12}, Loss: 2},
		{Name: "bronze", DSCP: []dscp.Codepoint{14}, Loss: 4},
	}

	shim        = Carrier{Type: CarrierShim, EtherType: 0x88B5}
	option      = Carrier{Type: CarrierOption, Option: hdr.Option{IPv4: 222, IPv6: 0x3E}}
	inDSCP      = Carrier{Type: CarrierDSCP}
	allCarriers = []Carrier{shim, option, inDSCP}

	// From the host on port 0 to the host on port 1.
	overIPv4 = craft.Packet{From: address4(0, 2), To: address4(1, 2), TOS: 10 << 2, Payload: []byte("hello")}
	overIPv6 = craft.Packet{From: address6(0, 2), To: address6(1, 2), TOS: 10 << 2, Payload: []byte("hello")}
	overBoth = []craft.Packet{overIPv4, overIPv6}
)

// On each port's link the router is 1 and a host is 2.
func address4(link int, host byte) netip.Addr {
	return netip.AddrFrom4([4]byte{198, 18, byte(link), host})
}

func address6(link int, host byte) netip.Addr {
	return netip.AddrFrom16([16]byte{0x20, 0x01, 0x0D, 0xB8, 0, byte(link), 15: host})
}

// A rig is a router between memory ports, which a test steps in virtual time.
type rig struct {
	*pipeline.Pipeline
	config  Config
	routing *forward.Routing
	t       rapid.TB
	ports   []*memoryPort // by link
	plane   *staticPlane
	now     time.Duration
}

func newRig(t rapid.TB, layout Layout, ports ...Port) *rig {
	t.Helper()
	return newRigOf(t, withLayout(Config{Classes: olympic, Ports: ports}, layout))
}

// layoutWorkers stands for the fused layout with a worker for each port.
const layoutWorkers Layout = "workers"

var allLayouts = []Layout{LayoutFused, LayoutPipeline, layoutWorkers}

func withLayout(config Config, layout Layout) Config {
	if config.Layout = layout; layout == layoutWorkers {
		config.Layout, config.Workers = LayoutFused, len(config.Ports)
	}
	return config
}

// newRigOf returns one whose ports are on the links 0, 1 and so on.
func newRigOf(t rapid.TB, config Config) *rig {
	t.Helper()
	r := &rig{t: t, plane: new(staticPlane), routing: forward.NewRouting(1)}
	r.Pipeline = pipeline.NewStepped(&r.now)
	t.(interface{ Cleanup(func()) }).Cleanup(func() { _ = r.Close() })
	r.plane.table.Store(tableOf(firstLinks(config)))
	r.reload(config)
	return r
}

func firstLinks(config Config) (links []int) {
	for i := range config.Ports {
		links = append(links, i)
	}
	return links
}

func portOn(link int) string { return string(rune('a' + link)) }

// tableOf returns the table of a router whose ports are on the given links.
func tableOf(links []int) *fib.Table {
	table := &fib.Table{Routes: new(bart.Table[*fib.Route])}
	for i, n := range links {
		link := fib.Link{Index: 1 + n, MAC: routerMAC, MTU: 1500}
		link.Addresses = []netip.Prefix{netip.PrefixFrom(address4(n, 1), 24), netip.PrefixFrom(address6(n, 1), 64)}
		link.Neighbours = map[netip.Addr]*fib.Neighbour{address4(n, 2): {MAC: hostMAC}, address6(n, 2): {MAC: hostMAC}}
		table.Links = append(table.Links, link)
		for _, own := range link.Addresses {
			table.Routes.Insert(own, &fib.Route{Kind: fib.Forward, Paths: []fib.Path{{Port: i}}})
			table.Routes.Insert(netip.PrefixFrom(own.Addr(), own.Addr().BitLen()), &fib.Route{Kind: fib.Local})
		}
	}
	table.Index()
	return table
}

// reload changes the configuration. The ports keep their places, and the table stays.
func (r *rig) reload(config Config) {
	r.t.Helper()
	r.configure(config, firstLinks(config), r.plane, false)
}

// rearrange is reload with the ports on the given links, and a new table.
func (r *rig) rearrange(config Config, links []int, keepRates bool) {
	r.t.Helper()
	plane := new(staticPlane)
	plane.table.Store(tableOf(links))
	r.configure(config, links, plane, keepRates)
}

func (r *rig) configure(config Config, links []int, plane *staticPlane, keepRates bool) {
	r.t.Helper()
	var devices []port.Port
	config.Ports = slices.Clone(config.Ports)
	for i, link := range links {
		for len(r.ports) <= link {
			r.ports = append(r.ports, new(memoryPort))
		}
		config.Ports[i].Name, devices = portOn(link), append(devices, r.ports[link])
	}
	err := config.Validate()
	if r.config, r.plane = settings.ToRun(config), plane; err == nil {
		table := plane.Table()
		for i := len(devices); i < len(r.config.Ports); i++ {
			devices, table.Links = append(devices, port.Absent{}), append(table.Links[:i:i], table.Links[settings.Parent(r.config, i)])
		}
		setup := pipeline.Setup{Config: r.config, Devices: devices, Forwarding: r.routing.For(r.config, plane), KeepRates: keepRates}
		err = r.Configure(setup, func() error { return nil })
	}
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) setRate(link int, rate aqm.Rate) {
	r.t.Helper()
	if err := r.SetRate(portOn(link), rate); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) addRoute(to netip.Prefix, route *fib.Route) {
	r.plane.Table().Routes.Insert(to, route)
	r.plane.Table().Index()
}

// inLayouts runs a test on every layout.
func inLayouts(t *testing.T, test func(t *testing.T, layout Layout)) {
	for _, layout := range allLayouts {
		t.Run(string(layout), func(t *testing.T) { test(t, layout) })
	}
}

func ethernet(etherType hdr.EtherType, payload ...[]byte) frame {
	header := make(hdr.Ethernet, hdr.EthernetLen)
	header.Set(routerMAC, hostMAC, etherType)
	return frame{bytes: append(header, slices.Concat(payload...)...)}
}

func frameOf(p craft.Packet) frame {
	ip := hdr.IP(p.Bytes())
	return ethernet(ip.EtherType(), ip)
}

// inject has frames arrive now, and runs the router until it has no more to do.
func (r *rig) inject(in int, frames ...frame) {
	for _, f := range frames {
		f.at = r.now
		r.ports[in].in = append(r.ports[in].in, f)
	}
	r.advance(0)
}

// advance moves the clock on, and runs the router until it has no more to do.
func (r *rig) advance(d time.Duration) {
	r.now += d
	for _, p := range r.ports {
		p.now = r.now
	}
	for r.Step(r.now) {
		continue
	}
}

// only returns the one frame that a port has sent.
func (r *rig) only(out int) frame {
	r.t.Helper()
	frames := r.ports[out].take()
	if len(frames) != 1 {
		r.t.Fatalf("port %d sent %d frames, want 1; drops: %v", out, len(frames), r.drops())
	}
	return frames[0]
}

// drops returns the counts by reason, and checks that the counters add up.
func (r *rig) drops() map[stats.Reason]uint64 {
	r.t.Helper()
	s := r.Snapshot()
	drops := map[stats.Reason]uint64{}
	in, out := uint64(0), s.InFlight
	add := func(d *stats.Drops) {
		out += d.Total()
		for _, reason := range stats.Reasons() {
			if n := d.Count(reason); n > 0 {
				drops[reason] += n
			}
		}
	}
	for _, p := range s.Ports {
		in, out = in+p.Received+p.Generated, out+p.Local
		add(&p.Unclassified)
		for _, class := range p.Classes {
			out += class.SentPackets
			add(&class.Drops)
		}
	}
	if in != out {
		r.t.Fatalf("%d packets came in, and %d are accounted for", in, out)
	}
	return drops
}

// dropped checks that the router has dropped just these.
func (r *rig) dropped(reason stats.Reason, n uint64) {
	r.t.Helper()
	if got := r.drops(); got[reason] != n || len(got) > int(min(n, 1)) {
		r.t.Errorf("drops %v, want %d for %v", got, n, reason)
	}
}
