//go:build linux

package port

import (
	"unsafe"

	"github.com/prorata-router/prorata/microengine"
)

// A held packet grows at the front by at most the option carrier of IPv6. The rest of its
// headroom has its Held, which would otherwise cost every packet a further cache line.
const _ = uint(microengine.Headroom - 16 - unsafe.Sizeof(Held{})) // it compiles only if that fits

// HeldOf returns what is known of a packet whose Meta.IsHeld is set.
func HeldOf(p *Packet) *Held {
	return (*Held)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(p.Bytes())), -p.Offset()))
}
