//go:build linux

package doctor

import (
	"fmt"
	"slices"
	"strings"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/linux"
	"github.com/prorata-router/prorata/internal/linux/shell"
)

const (
	maxGROSize = hdr.MaxIPLength + 1 // Linux's gro_max_size without BIG TCP

	noConflict = "no setting is in the way"
)

func (n network) find(name string) (link, bool) {
	i := slices.IndexFunc(n.links, func(l link) bool { return l.name == name })
	if i < 0 {
		return link{}, false
	}
	return n.links[i], true
}

// checkKernel checks the kernel's forwarding settings, and its support for routing rules.
func (n network) checkKernel(f *findings, byKernel bool) {
	onOff := map[bool]string{true: "on", false: "off"}
	state := fmt.Sprintf("the kernel's is %s for IPv4 and %s for IPv6", onOff[n.forwardsIPv4], onOff[n.forwardsIPv6])
	if !byKernel {
		state += "; either will do"
	}
	if n.forwardsIPv4 || n.forwardsIPv6 {
		f.pass("forwarding", state+". While the router is stopped, the kernel forwards, unshaped")
	} else {
		f.pass("forwarding", state+". While the router is stopped, nothing is forwarded")
	}

	switch {
	case byKernel:
		f.pass("routing rules", "the kernel applies them")
	case n.noRules:
		f.add("routing rules", Problem, "the kernel is built without them", "use one with CONFIG_IP_MULTIPLE_TABLES")
	default:
		f.pass("routing rules", "available")
	}
}

func (n network) check(ports []dataplane.Port, byKernel bool) []Finding {
	var f findings
	n.checkKernel(&f, byKernel)

	hasTUN := slices.ContainsFunc(ports, func(p dataplane.Port) bool { return p.IO == dataplane.IOTUN })
	edgeMTU := 0
	for _, p := range ports {
		l, found := n.find(p.Name)
		if !found && p.IO == dataplane.IOTUN {
			l.mtu = hdr.EthernetMTU // which a new TUN device has too
		}
		if p.Carrier.Type == dataplane.CarrierNone {
			edgeMTU = max(edgeMTU, l.mtu)
		}
	}
	for _, p := range ports {
		f.port = p.Name
		if l, usable := n.checkInterface(&f, p, byKernel); usable {
			l.checkMTU(&f, p, edgeMTU)
			l.checkOffloads(&f)
			l.checkForwarding(&f, hasTUN && p.IO != dataplane.IOTUN)
		}
	}
	return f.list
}

func (n network) checkInterface(f *findings, p dataplane.Port, byKernel bool) (l link, usable bool) {
	const check = "interface"
	l, found := n.find(p.Name)
	name, isTUN := shell.Quote(p.Name), p.IO == dataplane.IOTUN

	switch {
	case isTUN && !found:
		f.pass(check, "the router will make it")
		return l, false
	case !found && p.Optional:
		f.add(check, Note, "there is none of this name yet", "none is needed: the router takes it up when it appears")
		return l, false
	case !found:
		var names []string
		for _, other := range n.links {
			names = append(names, other.name)
		}
		f.add(check, Problem, "there is none of this name", "make it, or use one of "+strings.Join(names, ", ")+", or set optional: true")
		return l, false
	case isTUN && !l.tun:
		f.add(check, Problem, "the name is taken by one that is not a TUN device", "choose another name")
		return l, false
	case isTUN && l.multiQueue:
		f.add(check, Problem, "the TUN device has multi_queue", "make it again without, or choose another name")
		return l, false
	case !isTUN && !l.ethernet && (!l.bareIP || !byKernel):
		f.add(check, Problem, "not an Ethernet interface", "name another; for a VPN's device set forwarding: kernel, or for a TUN device of the router's own set io: tun")
		return l, false
	case !isTUN && l.memberOf != "":
		f.add(check, Problem, "it is a member of "+l.memberOf+", which has the addresses and the routes", "make "+l.memberOf+" the port")
		return l, false
	case p.IO == dataplane.IOAFXDP && l.bond:
		f.add(check, Problem, "AF_XDP receives nothing on a bond", "use io: afpacket")
		return l, false
	}
	l.checkState(f, p, name)
	return l, true
}

func (l link) checkState(f *findings, p dataplane.Port, name string) {
	const check = "interface"
	switch isTUN := p.IO == dataplane.IOTUN; {
	case l.inUse:
		f.add(check, Note, "a router is forwarding on it", "reload that one, or stop it before starting another")
	case isTUN && l.running: // it has a carrier only while it is open
		f.add(check, Note, "a program has it open", "unless that is the router, stop it or choose another name")
	case l.xdp != "" && p.IO == dataplane.IOAFXDP:
		f.add(check, Problem, "it has an XDP program already", "stop its owner, or: ip link set "+name+" "+l.xdp+" off")
	case !l.up:
		f.add(check, Warning, "down", "ip link set "+name+" up")
	case !l.running && !isTUN:
		f.add(check, Warning, "up, but with no link", "check the cable, or bring the other end up")
	case !l.addressed && !isTUN:
		f.add(check, Warning, "up, but with no global address", "unless the link is meant to be unnumbered: ip address add ADDRESS/LENGTH dev "+name)
	default:
		f.pass(check, "up")
	}
}

// checkMTU compares the room that the carrier leaves with what the edges let in.
func (l link) checkMTU(f *findings, p dataplane.Port, edgeMTU int) {
	const check = "MTU"
	optionLen := hdr.Option{}.Len(hdr.IP{6 << 4}) // in IPv6, where it is longest
	added := map[dataplane.CarrierType]int{dataplane.CarrierShim: hdr.ShimLen, dataplane.CarrierOption: optionLen}[p.Carrier.Type]
	room := l.mtu - added
	set := func(mtu int) string {
		return fmt.Sprintf("on both ends: ip link set %s mtu %d", shell.Quote(l.name), mtu)
	}

	detail := fmt.Sprint(l.mtu)
	if added > 0 {
		detail += fmt.Sprintf(", of which the carrier leaves %d", room)
	}
	switch {
	case p.IO == dataplane.IOAFXDP && l.mtu > linux.MaxXDPMTU:
		f.add(check, Problem, detail+": too large for AF_XDP", "use io: afpacket, or "+set(linux.MaxXDPMTU))
	case room < hdr.MinIPv6MTU:
		f.add(check, Warning, detail+": too small for IPv6", set(hdr.MinIPv6MTU+added))
	case added > 0 && room < edgeMTU:
		f.add(check, Warning, fmt.Sprintf("%s: the hosts' packets of %d will be fragmented or sent back", detail, edgeMTU), set(edgeMTU+added))
	default:
		f.pass(check, detail)
	}
}

func (l link) checkOffloads(f *findings) {
	const check = "offloads"
	name := shell.Quote(l.name)

	var on []string
	for _, feature := range []string{"rx-checksum", "rx-gro", "tx-generic-segmentation", "tx-tcp-segmentation"} {
		if slices.Contains(l.offloads, feature) {
			on = append(on, feature)
		}
	}
	switch {
	case slices.Contains(l.offloads, "rx-lro"):
		f.add(check, Warning, "LRO merges packets in a way that a router cannot undo", "ethtool -K "+name+" lro off")
	case l.groMaxSize > maxGROSize:
		f.add(check, Warning, "BIG TCP is on, and super-packets over 64 KiB are dropped",
			fmt.Sprintf("ip link set %s gro_max_size %d gro_ipv4_max_size %[2]d", name, maxGROSize))
	case l.offloads == nil:
		f.add(check, Note, "cannot be read before Linux 5.6", "see that LRO is off: ethtool -k "+name)
	case len(on) == 0:
		f.pass(check, "none")
	default:
		f.pass(check, strings.Join(on, ", ")+"; they can stay on")
	}
}

// checkForwarding looks for settings that would stop traffic. besideTUN says that the
// router has a TUN port, so that replies to traffic routed into it may come in here.
func (l link) checkForwarding(f *findings, besideTUN bool) {
	const check = "forwarding"
	name, before := shell.Quote(l.name), len(f.list)

	if l.blackholed && !l.inUse {
		f.add(check, Warning, "a router that was killed has left its rule, so nothing is forwarded",
			"start the router again, or: ip rule delete iif "+name+" blackhole, and the same with ip -6")
	}
	if l.strictRPFilter && besideTUN {
		f.add(check, Warning, "a strict rp_filter drops the replies to what this machine routes into a TUN port", "sysctl "+shell.Quote("net/ipv4/conf/"+l.name+"/rp_filter=2"))
	}
	if len(f.list) == before {
		f.pass(check, noConflict)
	}
}
