//go:build linux

package pipeline_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/pipeline"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/stats"
)

// A ledger is a slow model of a router whose queues never overflow. It knows where each
// packet must leave, and in what order.
type ledger struct {
	*rig
	inUse    []int // the links that have a port, in the configuration's order
	packets  []entry
	latest   map[[3]int]int // the last packet to leave, by input link, output link and host
	counters map[string]uint64
}

type entry struct {
	in, out, host, class int
	earliest             time.Duration // that it may leave
	mayBeRemoved, left   bool
	mayChangeClass       bool
}

func anyArrangement(t *rapid.T) (Config, []int) {
	inUse := rapid.Permutation([]int{0, 1, 2}).Draw(t, "links")[:rapid.SampledFrom([]int{3, 3, 3, 2}).Draw(t, "ports")]
	config := Config{Classes: rapid.Permutation(olympic).Draw(t, "classes")[:rapid.SampledFrom([]int{3, 3, 3, 2}).Draw(t, "kept")]}
	for range inUse {
		config.Ports = append(config.Ports, Port{
			Rate:    rapid.SampledFrom([]aqm.Rate{0, 20 * aqm.Mbit, 400 * aqm.Mbit}).Draw(t, "rate"),
			Delay:   time.Millisecond,
			Carrier: rapid.SampledFrom([]Carrier{{}, {}, option}).Draw(t, "carrier"),
			Queue:   aqm.Config{Discipline: rapid.SampledFrom([]string{"fifo", "plr"}).Draw(t, "discipline"), Limit: rapid.SampledFrom([]int{2000, 3000}).Draw(t, "limit")},
		})
		if p := &config.Ports[len(config.Ports)-1]; p.Rate == 0 {
			p.Delay = 0
		}
	}
	return withLayout(config, rapid.SampledFrom(allLayouts).Draw(t, "layout")), inUse
}

// send has a few numbered packets arrive, as single frames or as one super-packet. The router
// may or may not get to them before the next change.
func (l *ledger) send(t *rapid.T) {
	const size = 600
	e := entry{
		in: rapid.SampledFrom(l.inUse).Draw(t, "in"), out: rapid.SampledFrom(l.inUse).Draw(t, "out"),
		host: rapid.SampledFrom([]int{2, 2, 2, 3}).Draw(t, "host"), class: rapid.IntRange(0, 2).Draw(t, "class"), earliest: l.now,
	}
	e.mayChangeClass = !l.hasClass(e.class)
	p := craft.Packet{From: address4(e.in, 2), To: address4(e.out, byte(e.host)), TOS: uint8(olympic[e.class].DSCP[0]) << 2}
	var frames []frame
	var all []byte
	for range rapid.IntRange(1, 30).Draw(t, "packets") {
		p.Payload = binary.BigEndian.AppendUint32(make([]byte, size-4), uint32(len(l.packets)))
		l.packets, frames, all = append(l.packets, e), append(frames, frameOf(p)), append(all, p.Payload...)
	}
	if p.Payload = all; rapid.Bool().Draw(t, "as one") {
		frames = []frame{superPacketOf(p, size)}
	}
	for _, f := range frames {
		f.at = l.now
		l.ports[e.in].in = append(l.ports[e.in].in, f)
	}
	l.StepSome(l.now, rapid.IntRange(1, 12).Draw(t, "stages"))
}

func (l *ledger) hasClass(class int) bool {
	return slices.ContainsFunc(l.config.Classes, func(c Class) bool { return c.Name == olympic[class].Name })
}

func (l *ledger) change(t *rapid.T) {
	for slices.ContainsFunc(l.ports, func(p *memoryPort) bool { return len(p.in) > 0 }) {
		l.Step(l.now) // or their route may be gone before they are read
	}
	l.collect()
	config, inUse := anyArrangement(t)
	l.rearrange(config, inUse, false)
	l.inUse = inUse
	for i := range l.packets {
		if e := &l.packets[i]; !e.left {
			e.mayBeRemoved = e.mayBeRemoved || !slices.Contains(inUse, e.out)
			e.mayChangeClass = e.mayChangeClass || !l.hasClass(e.class)
		}
	}
}

// collect checks what has left, and that no counter has gone back.
func (l *ledger) collect() {
	for out, device := range l.ports {
		for _, f := range device.take() {
			for _, segment := range onTheWire(l.t, f) {
				n := int(binary.BigEndian.Uint32(segment[len(segment)-4:]))
				e := &l.packets[n]
				flow := [3]int{e.in, e.out, e.host}
				if _, err := hdr.ParseIP(segment[hdr.EthernetLen:], hdr.EtherTypeIPv4); err != nil || e.left || out != e.out || f.at < e.earliest || n < l.latest[flow] {
					l.t.Fatalf("packet %d, %+v, left by link %d at %v, after packet %d: %v", n, *e, out, f.at, l.latest[flow], err)
				}
				e.left, l.latest[flow] = true, n
			}
		}
	}
	for name, n := range countersByName(l.Snapshot()) {
		if n < l.counters[name] {
			l.t.Fatalf("%s fell from %d to %d", name, l.counters[name], n)
		}
		l.counters[name] = n
	}
	l.drops()
}

func countersByName(s stats.Snapshot) map[string]uint64 {
	counters := map[string]uint64{}
	for _, p := range s.Ports {
		counters[p.Name+" received"] = p.Received
		for i, class := range p.Classes {
			name := p.Name + " " + s.Classes[i].Name
			counters[name+" arrivals"], counters[name+" sent"], counters[name+" dropped"] = class.Arrivals, class.SentPackets, class.Drops.Total()
			counters[name+" marked"], counters[name+" protected"] = class.Marks, class.Guarantees.Enforced.MinShare
		}
		for i, n := range p.Matched {
			counters[fmt.Sprint(p.Name, " rule ", i)] = n
		}
	}
	return counters
}

// settle lets all packets leave, and compares the counters with what happened.
func (l *ledger) settle() {
	for i, link := range l.inUse {
		l.ports[link].stuck = false
		l.plane.learn(fib.NextHop{Port: i, Addr: address4(link, 3)})
		l.setRate(link, aqm.Gbit)
	}
	l.advance(0)
	l.advance(maxLag)
	l.collect()

	want, removed, mixedClasses := map[string]uint64{}, uint64(0), false
	for n, e := range l.packets {
		want[portOn(e.in)+" received"]++
		mixedClasses = mixedClasses || e.mayChangeClass
		switch {
		case e.left:
			want[portOn(e.out)+" "+olympic[e.class].Name+" sent"]++
		case e.mayBeRemoved:
			removed++
		default:
			l.t.Fatalf("packet %d, %+v, never left; drops %v", n, e, l.drops())
		}
	}
	l.dropped(stats.PortRemoved, removed)
	for name, n := range want {
		if got := l.counters[name]; got != n && (!mixedClasses || name[len(name)-4:] != "sent") {
			l.t.Fatalf("%s is %d, want %d", name, got, n)
		}
	}
	s := l.Snapshot()
	for i := range l.inUse {
		if n := l.Link(i).SuperPackets.Load(); n != 0 || s.Buffers != 0 || s.InFlight != 0 {
			l.t.Fatalf("%d buffers, %d packets and %d super-packets are left", s.Buffers, s.InFlight, n)
		}
	}
}

// Ports and classes come, go and change places, while packets are in every part of the router.
func TestRandomChangesLoseAndReorderNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := &ledger{rig: newRig(t, LayoutFused, Port{}, Port{}, Port{}), inUse: []int{0, 1, 2}, latest: map[[3]int]int{}, counters: map[string]uint64{}}
		for range rapid.IntRange(5, 40).Draw(t, "steps") {
			link := rapid.SampledFrom(l.inUse).Draw(t, "link")
			switch rapid.SampledFrom([]string{"send", "send", "send", "change", "change", "wait", "rate", "stuck"}).Draw(t, "step") {
			case "send":
				l.send(t)
			case "change":
				l.change(t)
			case "wait":
				l.advance(rapid.SampledFrom([]time.Duration{30 * time.Microsecond, 700 * time.Microsecond, 5 * time.Millisecond}).Draw(t, "time"))
			case "rate":
				l.setRate(link, rapid.SampledFrom([]aqm.Rate{0, aqm.Kbit, 20 * aqm.Mbit, 2 * aqm.Gbit}).Draw(t, "rate"))
			case "stuck":
				l.ports[link].stuck = !l.ports[link].stuck
			}
			l.collect()
		}
		l.settle()
	})
}

// One router is left alone. The other is reloaded again and again with the same settings, but
// with its ports in another order. Whatever a reload forgets makes the two differ.
func TestReloadsThatChangeNoSettingChangeNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		classes := slices.Clone(olympic)
		out := Port{
			Rate: 5 * aqm.Mbit, Delay: 2 * time.Millisecond, Jitter: time.Millisecond, Loss: 0.05, LossBurst: 3,
			Carrier: rapid.SampledFrom(gsoCarriers).Draw(t, "carrier"),
			Queue:   aqm.Config{Discipline: rapid.SampledFrom(allDisciplines).Draw(t, "discipline"), ECN: true, Limit: 60, RED: aqm.RED{Weight: 0.05}},
		}
		out.Queue.CoDel.Interval, out.Queue.FQCoDel.Interval = 10*time.Millisecond, 10*time.Millisecond
		if out.Queue.Properties().KeepsGuarantees {
			classes[2].Guarantee.MinShare = 0.1
		}
		in := Port{Queue: aqm.Config{Limit: 100}, Rules: []Rule{
			{Match: Match{Class: "gold"}, Meter: &Meter{Rate: aqm.Mbit, Burst: 3000, ExcessBurst: 3000, Yellow: "silver", Red: Drop}},
			{Match: Match{Class: "silver"}, Class: "silver"},
		}}
		byLink := []Port{in, out, {Queue: aqm.Config{Limit: 100}}}
		calm, reloaded := newRigOf(t, Config{Classes: classes, Ports: byLink}), newRigOf(t, Config{Classes: classes, Ports: byLink})
		both := []*rig{calm, reloaded}
		rate := rapid.SampledFrom([]aqm.Rate{out.Rate, 4 * aqm.Mbit}).Draw(t, "rate that is set")
		for _, r := range both {
			r.setRate(1, rate)
		}

		expiring := overIPv4
		expiring.TTL = 1
		for step := range 100 {
			p := overIPv4
			p.Port, p.TOS = uint16(step%5), uint8(olympic[step%3].DSCP[0])<<2|uint8(step%2)
			p.Payload = binary.BigEndian.AppendUint32(make([]byte, 900), uint32(step))
			for _, r := range both {
				r.inject(0, frameOf(p), frameOf(p), frameOf(expiring), frameOf(expiring), frameOf(expiring))
				r.ports[0].lost++
				r.advance(time.Millisecond)
			}
			if rapid.IntRange(0, 19).Draw(t, "reload") == 0 {
				order := rapid.Permutation([]int{0, 1, 2}).Draw(t, "order")
				config := Config{Classes: classes, Ports: []Port{byLink[order[0]], byLink[order[1]], byLink[order[2]]}}
				reloaded.rearrange(withLayout(config, rapid.SampledFrom([]Layout{LayoutFused, LayoutPipeline}).Draw(t, "layout")), order, true)
			}
		}

		for link := range byLink {
			want, got := calm.ports[link].take(), reloaded.ports[link].take()
			if !slices.EqualFunc(got, want, func(a, b frame) bool { return a.at == b.at && slices.Equal(a.bytes, b.bytes) }) {
				t.Fatalf("link %d sent %d frames, and %d without reloads, or other ones", link, len(got), len(want))
			}
		}
		if diff := cmp.Diff(countersByName(calm.Snapshot()), countersByName(reloaded.Snapshot())); diff != "" {
			t.Fatalf("the counters differ: %s", diff)
		}
		if drops := calm.drops(); drops[stats.Policed] == 0 || drops[stats.Early]+drops[stats.Overflow] == 0 {
			t.Fatalf("too little happened: the drops are %v", drops)
		}
	})
}

// A run of a super-packet is open while the delay line is full.
func TestReloadsOfAFullLineLoseNothingAndDoNotGrowIt(t *testing.T) {
	const singles = port.BatchSize + lineSize - 1
	config := Config{Classes: olympic, Ports: []Port{{}, {Rate: aqm.Gbit, Queue: aqm.Config{Discipline: "fq_codel", Limit: 2000}}}}
	r := newRigOf(t, config)
	r.ports[1].stuck = true
	r.inject(0, slices.Repeat([]frame{sized(0, 100)}, singles)...)
	r.advance(time.Millisecond)
	other := overIPv4
	other.Port++
	r.inject(0, superPacket(overIPv4, 30, 1000), superPacket(other, 30, 1000)) // whose segments take turns
	r.advance(time.Millisecond)
	if l := r.Link(1); !l.Line.Full() || !l.Framer.Open() {
		t.Fatal("the line has room, or no run is open")
	}

	for range 3 {
		r.reload(config)
		r.advance(time.Millisecond)
	}
	line := r.Link(1).Line.Cap()
	r.ports[1].stuck = false
	r.advance(time.Millisecond)
	if sent := len(onTheWire(t, r.ports[1].take()...)); sent != singles+60 || line != lineSize {
		t.Errorf("%d of %d packets left, by a line of %d slots", sent, singles+60, line)
	}
}

func TestFailedChangeChangesNothing(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{Rate: aqm.Mbit})
	r.inject(0, slices.Repeat([]frame{sized(0, 1000)}, 5)...)
	before := r.Snapshot()

	config, refused := r.config, errors.New("refused")
	config.Ports = config.Ports[:1]
	setup := pipeline.Setup{Config: config, Devices: []port.Port{r.ports[0]}, Forwarding: r.routing.For(config, r.plane)}
	if err := r.Configure(setup, func() error { return refused }); !errors.Is(err, refused) {
		t.Errorf("Configure returned %v", err)
	}
	if err := r.SetRate("z", aqm.Gbit); !errors.Is(err, pipeline.ErrUnknownPort) {
		t.Errorf("SetRate returned %v", err)
	}
	if after := r.Snapshot(); !maps.Equal(countersByName(after), countersByName(before)) || after.Ports[1].Queued != 4 || after.Ports[1].Rate != aqm.Mbit {
		t.Errorf("the port is now %+v", after.Ports[1])
	}
	r.advance(maxLag)
	if sent := len(r.ports[1].take()); sent != 5 {
		t.Errorf("%d of 5 packets left", sent)
	}
}

// A port has a long delay line and a long queue, and then short ones. Whether it gets stuck
// before the changes or after them, it must not take the other ports' buffers.
func TestStuckPortStopsNoOtherAfterReloads(t *testing.T) {
	const flood = 40_000
	long := Port{Rate: 100 * aqm.Mbit, Delay: 50 * time.Millisecond, Queue: aqm.Config{Discipline: "fifo", Limit: 20_000}}
	short := Port{Rate: 100 * aqm.Mbit, Queue: aqm.Config{Discipline: "fifo", Limit: 100}}
	for _, stuckEarly := range []bool{false, true} {
		r := newRig(t, LayoutFused, short, long)
		fill := func(link int) {
			f := frameOf(craft.Packet{From: address4(1-link, 2), To: address4(link, 2)})
			r.ports[link].stuck = true
			for range flood / 1000 {
				r.inject(1-link, slices.Repeat([]frame{f}, 1000)...)
				r.advance(4 * time.Millisecond)
			}
		}
		if stuckEarly {
			fill(1)
		}
		for range 3 {
			r.reload(Config{Classes: olympic, Ports: []Port{short, short}})
		}
		if line := r.Link(1).Line.Cap(); line > 16*lineSize || !stuckEarly && line != lineSize {
			t.Errorf("stuck early %v: the delay line has %d slots", stuckEarly, line)
		}
		fill(1)
		r.reload(Config{Classes: olympic, Ports: []Port{long, short}})
		fill(0)

		if s := r.Snapshot(); s.Ports[1].Received != flood || s.Ports[0].Queued != long.Queue.Limit {
			t.Errorf("stuck early %v: the other port received %d packets, and %d are queued", stuckEarly, s.Ports[1].Received, s.Ports[0].Queued)
		}
	}
}
