// Package dataplane is the router.
//
// It forwards IPv4 and IPv6 between the interfaces of a network namespace. The
// kernel stays the control plane: interfaces keep their addresses, and
// "ip route", ARP, pings and routing daemons work as on any Linux machine.
//
// On systems other than Linux, the package has only the configuration's types.
//
// # A packet's path
//
// A packet goes through four stages. With several workers, each worker runs all
// four for its share of the ports.
//
//  1. receive (receive.go) takes frames from the ports in order of arrival,
//     validates them, and strips the Ethernet header and the carrier. The carrier
//     (carrier.go) brings the packet's virtual count from the previous router. That
//     count is the number of the source's packets that this one stands for.
//  2. classify (classify.go) finds the packet's class, route and next hop, and
//     lowers its TTL: see routing.forward in route.go. It also applies the edge
//     rules, sends ICMP errors, and splits what is too large for the link.
//  3. queue (queue.go) runs each port's discipline and shaper, which are in
//     package aqm. It decides on each segment of a GSO super-packet, and joins
//     adjacent survivors into one frame again (gso.go).
//  4. transmit (transmit.go) waits for the link's delay, writes the carrier and
//     the Ethernet header, and sends.
//
// With [ForwardingKernel], Linux routes the packet and lowers its TTL. The stages
// get it as it is about to leave a port, and egress.go takes the place of route.go.
//
// Rings join the stages (pipeline.go). A full ring holds up the stage before it
// and drops nothing, because loss anywhere but in the queue is blind to class and
// spoils the ratio. The stages do not allocate, lock or log.
//
// # Control
//
// [Start] (router.go) chooses who forwards (choose.go), opens the ports (ports.go)
// and builds the pipeline. A supervisor goroutine then does all that may block or
// log (supervise.go).
//
// A configuration never changes under a running stage. A reload builds a second
// pipeline, which takes over the packets and counters of the first (reload.go).
package dataplane
