//go:build linux

package dataplane

import (
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/afxdp"
	"github.com/prorata-router/prorata/internal/linux/shell"
)

// mismatchMemory is how long the warning of a carrier mismatch outlasts the last packet that showed it.
const mismatchMemory = 10 * time.Second

// A carrierMismatch is the latest disagreement between a port and its neighbour.
type carrierMismatch struct {
	ours   Carrier
	theirs string
	seen   time.Time
}

func (m carrierMismatch) warning(port string) Warning {
	return Warning{
		Port:    port,
		Problem: "carrier mismatch: this port has " + describeCarrier(m.ours) + " and its neighbour " + m.theirs + ", so counts are lost",
		Remedy:  "give both ends of the link the same carrier",
	}
}

const runDoctor = `run "prorata doctor"`

// collectWarnings gathers the warnings about the kernel and the ports that still hold, for Choice.
// Each was logged when it arose.
func (r *Router) collectWarnings() {
	var all []Warning
	if err := r.mirror.Err(); err != nil {
		all = append(all, Warning{Problem: "cannot read the kernel's tables, so the old ones stay in use: " + err.Error(), Remedy: runDoctor})
	}
	if r.redirectError != nil {
		all = append(all, Warning{Problem: "cannot follow the ports' interfaces: " + r.redirectError.Error(), Remedy: runDoctor})
	}
	for i, config := range r.plan.config.Ports {
		p := r.port(i)
		if device, ok := p.device.(*afxdp.Port); ok {
			all = append(all, xdpWarnings(config.Name, device)...)
		}
		if p.claims[config.Name] != nil {
			for _, w := range r.kernel.ClaimWarnings(config.Name) {
				all = append(all, Warning{Port: config.Name, Problem: w.Problem, Remedy: w.Remedy})
			}
		}
		if p.mismatch.ours == config.Carrier && time.Since(p.mismatch.seen) < mismatchMemory {
			all = append(all, p.mismatch.warning(config.Name))
		}
		if p.followError != nil {
			all = append(all, Warning{Port: config.Name, Problem: "cannot follow the port's interface: " + p.followError.Error(), Remedy: runDoctor})
		}
	}
	r.polledWarnings = all
}

func xdpWarnings(name string, device *afxdp.Port) (warnings []Warning) {
	if device.Generic() {
		warnings = append(warnings, Warning{
			Port:    name,
			Problem: "the driver has no XDP, so the kernel emulates it: that is slower, and super-packets are lost",
			Remedy:  "use afpacket, or switch TSO and GSO off on the senders",
		})
	}
	if device.MissesTags() {
		warnings = append(warnings, Warning{
			Port:    name,
			Problem: "the card takes VLAN tags off, so tagged frames will be routed as the port's own",
			Remedy:  "ethtool --offload " + shell.Quote(name) + " rxvlan off",
		})
	}
	return warnings
}
