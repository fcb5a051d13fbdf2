//go:build linux

// Package link holds what a port keeps for as long as the router has it: its queue and
// shaper, the packets that are on their way out, and the meters of its rules.
//
// A link is never rebuilt. A reload or a change of rate gives it new [Parameters], and
// leaves the rest as it is. Two stages use a link, perhaps from two cores. The queue stage
// offers it packets and serves them onto its delay line (queue.go), and the transmit stage
// takes them from there. Neither may run during a change (change.go).
package link

import (
	"math/rand/v2"
	"sync/atomic"

	"golang.org/x/sys/cpu"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// A Link is the way out of one port. A port without a rate has one too: its queue fills
// only when the interface pushes back.
type Link struct {
	// Every stage may read these.
	_ cpu.CacheLinePad
	Parameters
	Device port.Port
	Line   *port.Ring // the delay line: what the queue has served, until it is due
	Rules  []Rule

	// These belong to the queue stage.
	_       cpu.CacheLinePad
	queue   *aqm.Queue
	pool    *port.Pool
	Framer  Framer
	delay   delay
	random  *rand.Rand
	senders senders

	// These belong to the transmit stage.
	_      cpu.CacheLinePad
	Frames []*port.Packet // finished, until the device takes them
	Loss   Loss

	_            cpu.CacheLinePad
	SuperPackets atomic.Int32 // see account.Budget
	_            cpu.CacheLinePad

	// No stage uses the rest.
	config             settings.Config
	producer, consumer *microengine.Engine // of the line
	suspended          []*port.Packet      // the line's packets, from Suspend to Configure
	rateIsSet          bool                // by SetRate, in place of the configuration's
	lostEarlier        uint64              // by the devices before this one
}

// New returns the link of a port, which Configure must complete. It takes its seeds from
// the given source.
func New(config settings.Port, pool *port.Pool, seeds *rand.Rand) (*Link, error) {
	l := &Link{
		Parameters: Parameters{Port: config}, Device: port.Absent{}, pool: pool,
		random: NewRandom(seeds), Loss: Loss{random: NewRandom(seeds)}, Frames: make([]*port.Packet, 0, port.BatchSize),
	}
	l.Framer.link = l
	var err error
	l.queue, err = aqm.New(config.Queue, NewRandom(seeds), l.dropped)
	return l, err
}

// NewRandom returns a random source for one user, on a cache line of its own.
func NewRandom(seeds *rand.Rand) *rand.Rand {
	source := &account.Padded[rand.PCG](1)[0]
	source.Seed(seeds.Uint64(), seeds.Uint64())
	return rand.New(source)
}

// SetDevice has the link send by another device, or by the same one.
func (l *Link) SetDevice(device port.Port) {
	if device != l.Device {
		l.lostEarlier += l.Device.Lost() // the new one counts from zero
		l.Device = device
	}
}

// Report adds to a port's counters those that the link keeps over its whole life, and the
// rate in force.
func (l *Link) Report(p *stats.Port) {
	lost := l.lostEarlier + l.Device.Lost()
	p.Received += lost
	p.Unclassified.Add(stats.RingFull, lost)

	for i := range l.Rules {
		p.Matched[i] += l.Rules[i].Matched
	}
	if p.Paused = l.Paused; !l.Paused {
		p.Rate = l.Port.Rate
	}
}
