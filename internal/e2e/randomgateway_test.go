//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/gopacket/gopacket/layers"

	"github.com/prorata-router/prorata/internal/bench/craft"
)

// The hosts around a random gateway. Host n is on its interface ethn.
const (
	lanHost = iota
	wanHost
	backupHost  // a second uplink with a small MTU, which only policy routing chooses
	bridgedHost // on the LAN, if that is a bridge
	theGateway
)

// markerPort is for the test's own packets, which no rule counts or changes.
const markerPort = 9

// replyTTL lets the firewall drop a reply that would start a connection. That could clash with
// its flow's, and NAT would then choose a port by chance.
const replyTTL = 99

// gatewayAddress returns an address on a link, of IPv4 for family 0 and of IPv6 for 1.
func gatewayAddress(family, link, host int) netip.Addr {
	if family == 0 {
		return netip.AddrFrom4([4]byte{198, 18, byte(link), byte(host)})
	}
	return netip.AddrFrom16([16]byte{0x20, 0x01, 0x0D, 0xB8, 0, byte(link), 15: byte(host)})
}

func hostAddress(family, host int) netip.Addr {
	if host == bridgedHost {
		return gatewayAddress(family, lanHost, 3)
	}
	return gatewayAddress(family, host, 2)
}

// A gatewayPlan is how Linux is set up on a random gateway, and the traffic that it gets.
type gatewayPlan struct {
	lan      string // the interface
	hosts    int
	ip       [2][]string // commands, by family
	firewall string
	rounds   [][]gatewayPacket
}

// A gatewayPacket is sent by a host, or by a UDP socket of the gateway with a mark and a priority.
type gatewayPacket struct {
	craft.Packet
	sender, receiver int
	mark, priority   int
}

func (g *generator) gateway(bridged bool) gatewayPlan {
	p := gatewayPlan{lan: "eth0", hosts: bridgedHost}
	if bridged {
		p.lan, p.hosts = "lan", bridgedHost+1
	}
	for family := range p.ip {
		p.ip[family] = []string{
			fmt.Sprintf("route add %v via %v table 7", hostAddress(family, wanHost), hostAddress(family, backupHost)),
			fmt.Sprintf("rule add %s table 7", pick(g, "fwmark 1", "fwmark 2/2", "fwmark 3", "iif "+p.lan+" dport 1002")),
		}
	}
	p.firewall = g.firewall(p.lan)

	// A flow has one packet in a round. Linux enters a connection in its table only as the first
	// packet leaves, so a second that overtook that moment would find none.
	const flows, rounds = 40, 4
	p.rounds = make([][]gatewayPacket, rounds)
	for flow := range flows {
		first := g.firstPacket(p.hosts, 2000+uint16(flow))
		for round := range p.rounds {
			next := first
			next.ID, next.TOS, next.TTL = uint16(g.Uint32()|1), pick[uint8](g, 0, 0, 10<<2, 12<<2|2, 46<<2|1), pick[uint8](g, 1, 64, 64, 64, 64, 64, 255)
			if round%2 == 1 && first.receiver != theGateway {
				next = g.reply(next)
			}
			next.Payload = make([]byte, pick(g, 1, 1, 100, 100, 1200, 1400))
			for i := range next.Payload {
				next.Payload[i] = byte(g.Uint32())
			}
			p.rounds[round] = append(p.rounds[round], next)
		}
	}
	return p
}

// firstPacket returns one from a port that no other flow has, so that NAT need not choose another.
func (g *generator) firstPacket(hosts int, port uint16) gatewayPacket {
	family := g.IntN(2)
	p := gatewayPacket{sender: pick(g, lanHost, lanHost, wanHost, theGateway, g.IntN(hosts)), mark: g.IntN(4), priority: g.IntN(4)}
	for p.receiver = p.sender; p.receiver == p.sender; {
		p.receiver = pick(g, lanHost, wanHost, wanHost, theGateway, g.IntN(hosts))
	}
	p.From, p.To = hostAddress(family, p.sender), hostAddress(family, p.receiver)
	switch theGateway {
	case p.sender:
		p.From = gatewayAddress(family, p.receiver%bridgedHost, 1)
	case p.receiver:
		p.To = gatewayAddress(family, p.sender%bridgedHost, 1)
	}
	p.Port, p.DontFragment = port, g.IntN(2) == 0
	if p.sender != theGateway && g.IntN(2) == 0 {
		p.TCP = &layers.TCP{SrcPort: layers.TCPPort(port), DstPort: layers.TCPPort(1000 + g.IntN(3)), SYN: true, Window: 60000}
	}
	return p
}

// reply answers a packet, either to its sender or to the address that masquerading would give it.
func (g *generator) reply(p gatewayPacket) gatewayPacket {
	p.From, p.To, p.sender, p.receiver = p.To, p.From, p.receiver, p.sender
	if p.TTL = replyTTL; p.sender == wanHost && g.IntN(3) > 0 {
		p.To = p.From.Prev()
	}
	if p.TCP != nil {
		p.TCP = &layers.TCP{SrcPort: p.TCP.DstPort, DstPort: p.TCP.SrcPort, SYN: true, ACK: true, Ack: 1, Window: 60000}
	}
	return p
}

// firewall returns the tables "gateway" of the families inet, netdev and bridge. Every rule
// has a counter, and every chain counts each mark and priority.
func (g *generator) firewall(lan string) string {
	var b strings.Builder
	chain := func(family, hook string, rules ...string) {
		g.made++
		fmt.Fprintf(&b, "table %s gateway { chain c%d { type %s;\n", family, g.made, hook)
		fmt.Fprintf(&b, "iif lo accept; oif lo accept; ip daddr 224.0.0.0/4 accept; ip6 daddr ff00::/8 accept; udp dport %d accept\n", markerPort)
		for value := range 4 {
			fmt.Fprintf(&b, "meta mark %d counter; meta priority 0:%[1]d counter\n", value)
		}
		fmt.Fprintf(&b, "%s\ncounter; }; }\n", strings.Join(rules, "\n"))
	}
	random := func(tracked bool) (rules []string) {
		for range 6 {
			rules = append(rules, g.condition(lan, tracked)+" counter "+g.action(tracked))
		}
		rules = append(rules, fmt.Sprintf("th sport < %d %s dscp set %s counter", 1990+g.IntN(30), pick(g, "ip", "ip6"), pick(g, "af11", "cs0", "ef")))
		if g.IntN(3) == 0 {
			rules = append(rules, g.condition(lan, tracked)+" meta length 100-200 counter drop")
		}
		return rules
	}
	some := func(rules ...string) (chosen []string) {
		for _, rule := range rules {
			if g.IntN(4) > 0 {
				chosen = append(chosen, rule)
			}
		}
		return chosen
	}

	for _, hook := range []string{"prerouting priority -150", "input priority 0", "input priority 200", "postrouting priority -150", "postrouting priority 300"} {
		chain("inet", "filter hook "+hook, random(true)...)
	}
	chain("inet", "filter hook prerouting priority -160",
		fmt.Sprintf("ct direction original ip ttl %d counter drop; ct direction original ip6 hoplimit %[1]d counter drop", replyTTL))
	chain("inet", "route hook output priority -150", random(true)...)
	chain("inet", "filter hook forward priority 0", append(random(true), some(
		"ct state established counter accept", "iifname eth2 tcp dport 1002 counter reject", "oifname eth1 tcp dport 1000 counter reject with tcp reset",
		"iifname eth1 ct state new ct status ! dnat udp dport > 2025 counter drop",
	)...)...)
	chain("inet", "nat hook prerouting priority -100", some(
		fmt.Sprintf("iifname eth1 tcp dport 1000 counter dnat ip to %v:80", hostAddress(0, lanHost)),
		fmt.Sprintf("iifname eth1 tcp dport 1000 counter dnat ip6 to [%v]:80", hostAddress(1, lanHost)),
		fmt.Sprintf("iifname %s tcp dport 1001 counter redirect to :53", lan),
	)...)
	chain("inet", "nat hook postrouting priority 100", some("oifname eth1 counter masquerade", "oifname eth2 counter masquerade")...)
	for _, device := range []string{lan, "eth1", "eth2"} {
		chain("netdev", "filter hook egress device "+device+" priority 0", random(false)...)
	}
	for _, hook := range []string{"forward", "output"} {
		chain("bridge", "filter hook "+hook+" priority 0", random(false)...)
	}
	return b.String()
}

// condition returns one for a rule. tracked says that the chain can see connections.
func (g *generator) condition(lan string, tracked bool) string {
	if tracked && g.IntN(3) == 0 {
		return pick(g, "ct state new", "ct state established", "ct state related,invalid", "ct direction reply", "ct status snat", "ct mark 1", "ct mark 2")
	}
	return pick(g,
		"iifname "+pick(g, lan, "eth1"), "oifname "+pick(g, lan, "eth1", "eth2"), fmt.Sprint("meta mark ", g.IntN(4)), fmt.Sprint("meta priority 0:", g.IntN(4)),
		fmt.Sprint("th sport < ", 2000+g.IntN(40)), fmt.Sprint("th dport > ", 2000+g.IntN(40)), "meta skuid 0", "meta length > 1000", "meta protocol "+pick(g, "ip", "ip6"))
}

func (g *generator) action(tracked bool) string {
	if tracked && g.IntN(3) == 0 {
		return pick(g, "ct mark set meta mark", "meta mark set ct mark", "ct mark set 1")
	}
	return pick(g, "", fmt.Sprint("meta mark set ", g.IntN(4)), fmt.Sprint("meta priority set 0:", g.IntN(4)), "meta l4proto udp meta mark set 2")
}
