// Package dataplane is the router.
//
// It forwards IPv4 and IPv6 between the interfaces of a network namespace. The
// kernel stays the control plane: interfaces keep their addresses, and
// "ip route", ARP, pings and routing daemons work as on any Linux machine.
//
// On other systems the package has only the configuration, for the simulator.
//
// A packet goes through four stages, each in the file of its name. With several
// workers, each runs all four for its share of the ports.
//
//  1. receive takes frames from the ports in order of arrival, validates them,
//     and takes off the Ethernet header and the carrier.
//  2. classify finds the class, the route and the next hop, applies the edge's
//     rules, sends ICMP errors, and splits what is too large for the link.
//  3. queue runs each port's discipline and shaper. It decides on each segment of
//     a GSO super-packet, and keeps neighbouring survivors in one frame.
//  4. transmit waits out the link's delay, writes the carrier and the Ethernet
//     header, and sends.
//
// Rings join the stages, and a full ring holds up the stage before it rather
// than dropping: loss anywhere but in the queue is blind to class, and spoils
// the ratio. The stages do not allocate, lock or log.
//
// A configuration never changes under a running stage. A reload builds a second
// pipeline, which takes over the packets and counters of the first (reload.go).
package dataplane
