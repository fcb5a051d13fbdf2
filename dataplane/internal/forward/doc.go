// Package forward has the two ways to forward, behind one interface (way.go).
//
// In its own way (own.go), the router takes frames from its ports and routes them by a
// mirror of the kernel's tables (route.go). In the kernel's way (kernel.go), Linux routes,
// and holds each packet that is about to leave a port until the router's verdict (egress.go).
//
// A [Plan] chooses between them (plan.go). [Ports] opens the interfaces for the chosen way
// (ports.go), and follows them as they come and go (follow.go).
package forward
