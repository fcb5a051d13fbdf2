// Package dataplane is the router.
//
// It forwards IPv4 and IPv6 between the interfaces of a network namespace. The
// kernel stays the control plane: interfaces keep their addresses, and
// "ip route", ARP, pings and routing daemons work as on any Linux machine.
//
// On systems other than Linux, the package has only the configuration's types.
//
// This package controls a router: it starts it (router.go), changes it (reload.go), and
// does all that may block or log while it runs (supervise.go). Calls go from here down to
// three packages in its folder "internal":
//
//   - forward has the two ways to forward: by the router, and by the kernel.
//   - pipeline is the packet path: receive, classify, queue and transmit.
//   - link is what a port keeps across reloads, such as its queue.
//
// docs/architecture.md follows one packet through them.
package dataplane
