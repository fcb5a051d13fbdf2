//go:build linux

package forward

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/afxdp"
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/intercept"
	"github.com/prorata-router/prorata/dataplane/internal/nfqueue"
	"github.com/prorata-router/prorata/dataplane/internal/pipeline"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/config/settings"
)

// wholeFrom is the least rate at which super-packets stay whole. The largest then takes
// about a millisecond of the line.
const wholeFrom = 500 * aqm.Mbit

// kernelWay has Linux forward. Rules in nftables hold each packet that is about to leave a
// port, until the router gives its verdict.
type kernelWay struct {
	log      *slog.Logger
	running  *pipeline.Pipeline
	rewrites bool // see nfqueue.KernelRewrites

	tables *intercept.Tables // nil while the way is not in use
	pulse  *pulse
}

// checkKernel returns an error if the kernel lacks what the way needs.
func checkKernel() error {
	if err := intercept.Check(); err != nil {
		return err
	}
	queues, err := nfqueue.Open(1)
	if err != nil {
		return err
	}
	return queues.Close()
}

func (w *kernelWay) claim(*openPort) error { return nil }

func (w *kernelWay) openDevice(_ settings.Config, p *openPort, _ fib.Link, _ *afxdp.UMEM) (device, error) {
	return nfqueue.Open(p.config.Ring)
}

func (w *kernelWay) install(config settings.Config, ports []*openPort, table *fib.Table) (err error) {
	switch {
	case len(ports) == 0:
		return w.close()
	case w.tables != nil:
		return w.set(config, ports, table)
	}
	if w.tables, err = intercept.Open(); err != nil {
		return err
	}
	w.rewrites, w.pulse = nfqueue.KernelRewrites(), startPulse(w.log, w.tables, w.running)
	if err := w.set(config, ports, table); err != nil {
		return errors.Join(err, w.close())
	}
	return nil
}

func (w *kernelWay) close() error {
	tables := w.tables
	if w.tables = nil; tables == nil {
		return nil
	}
	w.pulse.stop()
	return tables.Close()
}

func (w *kernelWay) set(config settings.Config, ports []*openPort, table *fib.Table) error {
	var all []intercept.Port
	for i, p := range config.Ports {
		queues, ok := ports[i].device.(*nfqueue.Port)
		if !ok {
			continue
		}
		link := &table.Links[i]
		port := intercept.Port{Whole: keepsWhole(config, p), Decrypts: table.IPsec.InUse()}
		if port.Name, port.Ingress = settings.InterfaceOf(p.Name); !port.Ingress && w.needsCopies(config, p) {
			if err := queues.EnableCopies(p.IO == settings.IOBareIP); err != nil {
				return fmt.Errorf("port %s: %w", p.Name, err)
			}
			port.CopiesFrom = link.Index
		}
		port.Queues = queues.Numbers
		for _, alias := range link.Aliases {
			port.Aliases = append(port.Aliases, alias.Name)
		}
		all = append(all, port)
	}
	return w.tables.Set(all)
}

// keepsWhole reports whether a port can take super-packets as they are. A carrier, an
// emulated loss and a meter all treat each segment in a way of its own.
func keepsWhole(config settings.Config, p settings.Port) bool {
	metered := slices.ContainsFunc(config.Ports, func(in settings.Port) bool {
		return slices.ContainsFunc(in.Rules, func(r settings.Rule) bool { return r.Meter != nil })
	})
	return (p.Rate == 0 || p.Rate >= wholeFrom) && p.Carrier.Type == carrier.None && p.Loss == 0 && !metered
}

// needsCopies reports whether a port's packets may need a change that no verdict can make.
func (w *kernelWay) needsCopies(config settings.Config, p settings.Port) bool {
	return !w.rewrites && (p.Queue.WithDefaults().ECN || p.Wash) || slices.ContainsFunc(config.Ports, func(other settings.Port) bool {
		return other.Carrier.Type == carrier.Option || !w.rewrites && (other.Carrier.Type != carrier.None || len(other.Rules) > 0)
	})
}

func (w *kernelWay) follow(config settings.Config, ports []*openPort, table *fib.Table) error {
	config.Ports = slices.Clone(config.Ports)
	for i, rate := range w.running.Rates() {
		config.Ports[i].Rate = rate
	}
	err := w.set(config, ports, table)
	if err == nil {
		var damaged bool
		if damaged, err = w.tables.Repair(); damaged && err == nil {
			w.log.Warn("another program removed or changed the router's nftables rules, so packets passed unshaped; they are restored")
		}
	}
	if errors.Is(err, unix.ENOENT) && slices.ContainsFunc(table.Links, isGone) { // the mirror is about to say so
		return nil
	}
	return cmp.Or(err, w.pulse.err())
}

// isGone reports whether a link's interface has been deleted since the table was made.
func isGone(link fib.Link) bool {
	_, err := netlink.LinkByIndex(link.Index)
	return link.Index != 0 && err != nil
}
