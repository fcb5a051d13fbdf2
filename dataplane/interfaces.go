//go:build linux

package dataplane

import (
	"log/slog"
	"sync"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/forward"
	"github.com/prorata-router/prorata/dataplane/internal/kernel"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/stats"
)

// An interfaceWatch compares the kernel's counters of each port's interface with the router's.
// They show when the router's queue is not in control of the line: the interface's root qdisc
// drops what the router has sent, or traffic passes the queue by.
type interfaceWatch struct {
	mu     sync.Mutex
	byPort map[string]*watchedPort // a port that has been removed keeps its totals
}

type watchedPort struct {
	qdiscDrops, unshapedBytes uint64
	dropping, bypassed        symptom

	// These are of one interface, for as long as the port has it.
	index        int
	qdiscCounter uint32
	balance      byteBalance
}

// A symptom is a warning that outlasts the last sign of its cause.
type symptom struct{ latest time.Time }

func (s *symptom) holds(now time.Time) bool { return now.Sub(s.latest) < time.Minute }

// note records a sign, and logs the warning if it is new.
func (s *symptom) note(log *slog.Logger, now time.Time, w forward.Warning) {
	if !s.holds(now) {
		w.Log(log)
	}
	s.latest = now
}

func qdiscWarning(p Port) forward.Warning {
	return forward.Warning{
		Port: p.Name, Problem: "the interface's own qdisc drops packets, blind to class",
		Remedy: `set the port's "rate" under the line's, and its "overhead"`,
	}
}

func bypassWarning(p Port) forward.Warning {
	if settings.IsIngress(p) {
		return forward.Warning{
			Port: p.Name, Problem: "the interface receives much more than the queue sees, so that traffic is not shaped",
			Remedy: "switch off flow offloading, make a VLAN or PPPoE interface on it the port, or look for a flood that the firewall drops",
		}
	}
	return forward.Warning{
		Port: p.Name, Problem: "the interface sends much more than the queue releases, so that traffic is not shaped",
		Remedy: "switch off flow offloading, make a VLAN or PPPoE interface on it the port, or look for a tc or XDP redirect, a container or a packet socket that sends by it",
	}
}

// followQdiscs takes the qdiscs' counters by interface. It also starts and ends the watch on
// ports as they come and go.
func (w *interfaceWatch) followQdiscs(log *slog.Logger, ports []Port, table *fib.Table, counters map[int]uint32) {
	w.mu.Lock()
	defer w.mu.Unlock()

	before := w.byPort
	w.byPort = map[string]*watchedPort{}
	for name, old := range before {
		w.byPort[name] = &watchedPort{qdiscDrops: old.qdiscDrops, unshapedBytes: old.unshapedBytes}
	}
	for i, p := range ports {
		s, index := before[p.Name], table.Links[i].Index
		if s == nil {
			s = new(watchedPort)
		}
		w.byPort[p.Name] = s

		switch {
		case index != s.index:
			s.balance = byteBalance{}
		case p.IO == IOTUN || settings.IsIngress(p):
		case counters[index] > s.qdiscCounter: // a qdisc that has been replaced counts from zero
			s.qdiscDrops += uint64(counters[index] - s.qdiscCounter)
			s.dropping.note(log, time.Now(), qdiscWarning(p))
		}
		s.index, s.qdiscCounter = index, counters[index]
	}
}

// followBytes takes a port's reading. That of a port which cannot be judged is zero.
func (w *interfaceWatch) followBytes(log *slog.Logger, p Port, reading byteReading) {
	w.mu.Lock()
	defer w.mu.Unlock()

	if s := w.byPort[p.Name]; s != nil {
		unexplained, lasting := s.balance.update(reading)
		if s.unshapedBytes += unexplained; lasting {
			s.bypassed.note(log, reading.at, bypassWarning(p))
		}
	}
}

func (w *interfaceWatch) warnings(ports []Port) (all []forward.Warning) {
	w.mu.Lock()
	defer w.mu.Unlock()

	now := time.Now()
	for _, p := range ports {
		s := w.byPort[p.Name]
		if s != nil && s.dropping.holds(now) {
			all = append(all, qdiscWarning(p))
		}
		if s != nil && s.bypassed.holds(now) {
			all = append(all, bypassWarning(p))
		}
	}
	return all
}

func (w *interfaceWatch) report(snapshot *stats.Snapshot) {
	w.mu.Lock()
	defer w.mu.Unlock()

	for i := range snapshot.Ports {
		p := &snapshot.Ports[i]
		if s := w.byPort[p.Name]; s != nil {
			p.QdiscDrops, p.UnshapedBytes = s.qdiscDrops, s.unshapedBytes
		}
	}
}

func (r *Router) pollQdiscs() {
	if counters, err := r.kernel.QdiscDrops(); err == nil {
		r.interfaces.followQdiscs(r.log, r.control.plan.Config.Ports, r.control.mirror.Table(), counters)
	}
}

// pollBytes reads the interfaces before the router, so that an interface has sent nothing
// that the router has yet to count.
func (r *Router) pollBytes() {
	config, links := r.control.plan.Config, r.control.mirror.Table().Links
	byKernel := config.Forwarding == ForwardingKernel

	readings := make([]byteReading, len(config.Ports))
	for i, p := range config.Ports {
		// A TUN port is the router's own device, and under its own forwarding it reads all that arrives.
		if p.IO == IOTUN || settings.IsIngress(p) && !byKernel {
			continue
		}
		if received, sent, err := r.kernel.InterfaceBytes(links[i].Index); err == nil {
			if readings[i] = (byteReading{at: time.Now(), carried: sent}); settings.IsIngress(p) {
				readings[i].carried = received
			}
		}
	}
	var own uint64
	if !byKernel {
		own = kernel.SentBytes()
	}
	counted := r.pipeline.Snapshot().Ports
	for i, p := range config.Ports {
		if readings[i].rate, readings[i].own = counted[i].Rate, own; counted[i].Rate == 0 && !counted[i].Paused {
			readings[i] = byteReading{}
		}
		readings[i].handled = handledBytes(&counted[i], links[i].MTU)
		r.interfaces.followBytes(r.log, p, readings[i])
	}
}
