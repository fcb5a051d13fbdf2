package match_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/prorata-router/prorata/dataplane/internal/match"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/config/limit"
	"github.com/prorata-router/prorata/internal/config/settings"
)

var classes = []string{"gold", "silver", "bronze"}

// slowMatch says in the plainest way whether a packet meets a rule's conditions.
func slowMatch(m settings.Match, ip hdr.IP, c match.Context) bool {
	protocol, from, to := ip.Ports()
	v := settings.Values(m)
	inPrefixes := func(list []netip.Prefix, a netip.Addr) bool {
		return len(list) == 0 || slices.ContainsFunc(list, func(p netip.Prefix) bool { return p.Contains(a) })
	}
	inRanges := func(list []settings.PortRange, port uint16) bool {
		return len(list) == 0 || slices.ContainsFunc(list, func(r settings.PortRange) bool { return r.First <= port && port <= r.Last })
	}
	return inPrefixes(v.From, ip.Source()) && inPrefixes(v.To, ip.Destination()) &&
		inRanges(v.FromPort, from) && inRanges(v.ToPort, to) && (inRanges(v.Port, from) || inRanges(v.Port, to)) &&
		(m.Protocol == 0 || m.Protocol == protocol) && (m.Class == "" || m.Class == classes[c.Class]) &&
		(len(v.MAC) == 0 || slices.Contains(v.MAC, c.Sender) || slices.Contains(v.MAC, c.Receiver)) && c.FWMark&m.FWMark.Mask == m.FWMark.Value
}

// A source draws values from so few, and from so near the ends of their ranges, that rules
// overlap and packets fall on their edges.
type source struct{ *rand.Rand }

func pick[T any](s source, values ...T) T { return values[s.IntN(len(values))] }

func upTo[T any](s source, most int, draw func() T) (list []T) {
	for range s.IntN(most + 1) {
		list = append(list, draw())
	}
	return list
}

func (s source) address(is4 bool) netip.Addr {
	var b [16]byte
	for i, fill := 0, pick[byte](s, 0, 0xFF); i < len(b); i++ {
		if b[i] = fill; i%4 == 3 {
			b[i] = pick[byte](s, fill, fill, 1, 0x80)
		}
	}
	if is4 {
		return netip.AddrFrom4([4]byte(b[:]))
	}
	return netip.AddrFrom16(b)
}

func (s source) prefix() netip.Prefix {
	if s.IntN(2) == 0 {
		return netip.PrefixFrom(s.address(true), pick(s, 0, 1, 24, 25, 31, 32))
	}
	return netip.PrefixFrom(s.address(false), pick(s, 0, 1, 32, 63, 64, 65, 127, 128))
}

func (s source) port() uint16 { return pick[uint16](s, 1, 2, 52, 53, 54, 443, 65534, 65535) }

func (s source) ports() settings.PortRange {
	a, b := s.port(), s.port()
	return settings.PortRange{First: min(a, b), Last: pick(s, min(a, b), max(a, b))}
}

func (s source) mac() hdr.MAC {
	return hdr.MAC{pick[byte](s, 2, 6), 0, 0, 0, 0, pick[byte](s, 1, 0xFF)}
}

// rule returns one that tests each field with the given chance.
func (s source) rule(chance float64) settings.Rule {
	var m settings.Match
	lists := new(settings.AnyOf)
	for _, test := range []func(){
		func() { m.From, lists.From = s.prefix(), upTo(s, 2, s.prefix) },
		func() { lists.To = upTo(s, 3, s.prefix) },
		func() { m.FromPort = s.ports() },
		func() { m.ToPort, lists.ToPort = s.ports(), upTo(s, 2, s.ports) },
		func() { lists.Port = upTo(s, 2, s.ports) },
		func() { lists.MAC = upTo(s, 2, s.mac) },
		func() { m.Protocol = pick[uint8](s, 6, 17) },
		func() { m.Class = pick(s, classes...) },
		func() {
			mask := pick[uint32](s, 0xF0, 0x0F, 0xFFFFFFFF)
			m.FWMark = settings.FWMark{Value: mask & pick[uint32](s, 0, 0x11, 0xFFFFFFFF), Mask: mask}
		},
	} {
		if s.Float64() < chance {
			test()
		}
	}
	m.AnyOf = lists
	return settings.Rule{Match: m}
}

func (s source) packet() (hdr.IP, match.Context) {
	is4 := s.IntN(2) == 0
	p := craft.Packet{From: s.address(is4), To: s.address(is4), Port: s.port()}
	if s.IntN(2) == 0 {
		p.TCP = &layers.TCP{SrcPort: layers.TCPPort(s.port()), DstPort: layers.TCPPort(s.port())}
	}
	return p.Bytes(), match.Context{Class: uint8(s.IntN(len(classes))), FWMark: pick[uint32](s, 0, 0x10, 0x11, 0xFFFFFFFF), Sender: s.mac(), Receiver: pick(s, hdr.MAC{}, s.mac())}
}

func TestFirstAgreesWithTryingEachRuleInTurn(t *testing.T) {
	s := source{rand.New(rand.NewPCG(1, 2))}
	var unmatched, late int
	for round := range 120 {
		rules := make([]settings.Rule, []int{0, 1, 2, 5, 64, 65, 130, limit.Rules}[round%8])
		chance := pick(s, 0.2, 0.6, 1)
		for i := range rules {
			rules[i] = s.rule(chance)
		}
		matcher := match.New(rules, classes)
		for range 50 {
			ip, context := s.packet()
			want := slices.IndexFunc(rules, func(r settings.Rule) bool { return slowMatch(r.Match, ip, context) })
			if got := matcher.First(ip, context); got != want {
				t.Fatalf("round %d: rule %d of %d matched % x with %+v, want %d", round, got, len(rules), ip, context, want)
			}
			if want < 0 {
				unmatched++
			} else if want >= 64 {
				late++
			}
		}
	}
	if unmatched < 100 || late < 100 {
		t.Errorf("too few cases: %d packets matched no rule, and %d a late one", unmatched, late)
	}
}

// BenchmarkFirst has a packet that matches none of the rules, each of which names a host and a port.
func BenchmarkFirst(b *testing.B) {
	ip := hdr.IP(craft.Packet{From: netip.MustParseAddr("198.18.0.2"), To: netip.MustParseAddr("198.18.1.2"), Port: 9}.Bytes())
	for _, n := range []int{1, limit.Rules} {
		rules := make([]settings.Rule, n)
		for i := range rules {
			host, port := netip.AddrFrom4([4]byte{198, 19, byte(i >> 7), byte(i << 1)}), uint16(1000+2*i)
			rules[i].Match = settings.Match{From: netip.PrefixFrom(host, 32), Protocol: 17, Port: settings.PortRange{First: port, Last: port}}
		}
		matcher := match.New(rules, classes)
		b.Run(fmt.Sprint(n, " rules"), func(b *testing.B) {
			for b.Loop() {
				matcher.First(ip, match.Context{})
			}
		})
	}
}
