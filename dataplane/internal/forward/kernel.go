//go:build linux

package forward

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/afpacket"
	"github.com/prorata-router/prorata/dataplane/internal/afxdp"
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/kernel"
	"github.com/prorata-router/prorata/dataplane/internal/pipeline"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/internal/config/settings"
)

// kernelWay has Linux forward. Rules in nftables hand the router each port's egress traffic.
type kernelWay struct {
	kernel    *kernel.Kernel
	icmpLimit *icmpLimit
	stale     bool // a port's device has changed since the kernel was told of them
}

func (w *kernelWay) forwarding(_ settings.Config, control ControlPlane) pipeline.Forwarding {
	return egressForwarding{ControlPlane: control, icmpLimit: w.icmpLimit}
}

func (w *kernelWay) claim(*openPort) error { return nil }

func (w *kernelWay) openDevice(_ settings.Config, p *openPort, link fib.Link, _ *afxdp.UMEM) (device, error) {
	return afpacket.OpenEgress(afpacket.Interface{Name: p.config.Name, Index: link.Index, BareIP: p.config.IO == settings.IOBareIP}, p.config.Ring)
}

func (w *kernelWay) install(config settings.Config, ports []*openPort, _ *fib.Table) error {
	var redirects []kernel.Redirect
	for i, p := range ports {
		redirect := kernel.Redirect{Name: p.config.Name, BareIP: p.config.IO == settings.IOBareIP, Matches: kernelMatches(config, config.Ports[i])}
		if egress, ok := p.device.(*afpacket.Egress); ok {
			redirect.Sink = egress.Sink()
		}
		redirects = append(redirects, redirect)
	}
	return w.kernel.SetRedirects(redirects)
}

func (w *kernelWay) follow(config settings.Config, ports []*openPort, table *fib.Table, newDevices bool) error {
	if !w.stale && !newDevices {
		return nil
	}
	err := w.install(config, ports, table)
	if w.stale = err != nil; errors.Is(err, unix.ENOENT) { // an interface has gone again, and the mirror is about to say so
		return nil
	}
	return err
}

// kernelMatches returns the conditions of a port's edge rules, for the kernel to test.
func kernelMatches(c settings.Config, p settings.Port) (matches []kernel.Match) {
	classes := settings.ClassMap(c)
	for _, rule := range p.Rules {
		m := rule.Match
		match := kernel.Match{
			From: m.From, To: m.To, Protocol: m.Protocol,
			FromPort: [2]uint16{m.FromPort.First, m.FromPort.Last},
			ToPort:   [2]uint16{m.ToPort.First, m.ToPort.Last},
			Port:     [2]uint16{m.Port.First, m.Port.Last},
		}
		if m.Class != "" {
			match.Codepoints = []uint8{}
			for codepoint := range uint8(dscp.MaxCodepoint + 1) {
				if c.Classes[classes.Class(dscp.Codepoint(codepoint))].Name == m.Class {
					match.Codepoints = append(match.Codepoints, codepoint)
				}
			}
		}
		matches = append(matches, match)
	}
	return matches
}
