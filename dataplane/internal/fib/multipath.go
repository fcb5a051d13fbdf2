package fib

import "github.com/prorata-router/prorata/hdr"

// Pick chooses among a route's paths for a packet, in proportion to their weights. The
// choice is the same for all packets of a flow, and for ICMP errors about its replies.
func (t *Table) Pick(route *Route, ip hdr.IP, salt uint32) *Path {
	ports, avoidFailed := t.HashPorts6, route.Group
	if ip.Is4() {
		ports, avoidFailed = t.HashPorts4, avoidFailed || t.AvoidFailed4
	}
	const golden = 0x9E3779B97F4A7C15 // 2^64 over the golden ratio
	mixed := uint64(ip.MultipathHash(ports)^salt) * golden
	mixed = (mixed ^ mixed>>32) * golden

	total := 0
	for i := range route.Paths {
		total += route.Paths[i].Weight
	}
	chosen, draw := 0, int(mixed>>32*uint64(total)>>32)
	for ; draw >= route.Paths[chosen].Weight && chosen < len(route.Paths)-1; chosen++ {
		draw -= route.Paths[chosen].Weight
	}

	// If the chosen gateway does not answer, take the next that does. Other flows stay put.
	for i := 0; avoidFailed && i < len(route.Paths); i++ {
		if path := &route.Paths[(chosen+i)%len(route.Paths)]; path.Port == NoPort || !t.Links[path.Port].Failed[path.Gateway] {
			return path
		}
	}
	return &route.Paths[chosen]
}

// AcceptsSource reports whether an IPv4 packet that came in by a port passes that
// interface's reverse-path filter, which must be set.
func (t *Table) AcceptsSource(ip hdr.IP, in int) bool {
	route := t.From(ip)
	if t.Links[in].ReversePath != StrictReversePath {
		return route.Kind == Forward
	}
	for i := range route.Paths {
		if route.Paths[i].Port == in {
			return true
		}
	}
	return false
}
