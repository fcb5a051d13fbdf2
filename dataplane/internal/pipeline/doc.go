// Package pipeline is the router's packet path.
//
// A packet goes through four stages. With several workers, each worker runs all
// four for its share of the ports.
//
//  1. receive (receive.go) takes frames from the ports in order of arrival,
//     validates them, and strips the Ethernet header and the carrier. The carrier
//     (carrier.go) brings the packet's virtual count from the previous router. That
//     count is the number of the source's packets that this one stands for.
//  2. classify (classify.go) has a [Forwarder] find the packet's port and next hop. It
//     applies the edge rules, and splits what is too large for the link.
//  3. queue (queue.go) offers the packet to its port's link, and serves the links when
//     their rates allow.
//  4. transmit (transmit.go) waits for the link's delay, writes the carrier and
//     the Ethernet header, and sends.
//
// Rings join the stages (stages.go). A full ring holds up the stage before it
// and drops nothing, because loss anywhere but in the queue is blind to class and
// spoils the ratio. The stages do not allocate, lock or log.
//
// What lives long is in the links and the pool of buffers, which a [Pipeline] keeps. The
// stages hold nothing once they are drained, so a reload simply makes new ones (reconfigure.go).
package pipeline
