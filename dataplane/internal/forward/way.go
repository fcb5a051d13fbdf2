//go:build linux

package forward

import (
	"io"

	"github.com/prorata-router/prorata/dataplane/internal/afxdp"
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
)

// A way is one way to forward. It lives as long as the router.
type way interface {
	// claim readies Linux for a port, before the port has a device.
	claim(p *openPort) error

	// openDevice opens a port on an interface. Only the kernel's way can do without one.
	openDevice(config settings.Config, p *openPort, link fib.Link, umem *afxdp.UMEM) (device, error)

	// install has Linux hand over the packets of these ports, which are the table's links.
	// A way that is not in use is given no ports.
	install(config settings.Config, ports []*openPort, table *fib.Table) error

	// follow keeps what claim and install have set up in step with the table. It notes a
	// port's own error in the port.
	follow(config settings.Config, ports []*openPort, table *fib.Table) error
}

type device interface {
	port.Port
	io.Closer
}

// A ControlPlane is what the packet path needs of the kernel.
type ControlPlane interface {
	Table() *fib.Table
	Resolve(fib.NextHop) // may block
	Deliver(hdr.IP) bool
}
