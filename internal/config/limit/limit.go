// Package limit holds the sizes of a router that are also checked before there is
// one: by the reader of its file, and by a lab.
package limit

// The most that one router has.
const (
	Classes = 16
	Ports   = 64
	Rules   = 1000 // of one port
)
