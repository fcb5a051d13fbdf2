//go:build linux

// Package intercept keeps the nftables rules that put a port's packets in its netfilter
// queues, when the kernel forwards.
//
// The rules do nothing unless the router is alive. They let a packet pass if nobody has bound
// its queue, or if the router has sent no heartbeat lately. So they do no harm when they
// outlast a router that was killed, or come back with a saved ruleset.
//
// The tables have no owner, because a saved ruleset would then fail to load while the router
// runs. Any program can remove them, and Repair puts them back.
package intercept

import (
	"cmp"
	"errors"
	"reflect"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/nfqueue"
	"github.com/prorata-router/prorata/dataplane/internal/nft"
	"github.com/prorata-router/prorata/internal/linux"
)

// A Port is an interface whose outgoing or incoming packets are to be queued.
type Port struct {
	Name     string
	Aliases  []string // the macvlan interfaces on it, whose packets leave by it too
	Ingress  bool     // the packets to queue are those that have come in by it
	Decrypts bool     // some of those may come out of IPsec
	Queues   nfqueue.Numbers
	Whole    bool // its super-packets of TCP are not to be cut

	// CopiesFrom is the interface's index, if the port has a copier and the interface exists.
	CopiesFrom int
}

// Tables are a router's nftables tables. Any goroutine may call Beat until Close. The other
// methods must be called one at a time, in the namespace of Open.
type Tables struct {
	conn  *nft.Conn
	heart heart
	features

	name  string // of the port that the tables are named after
	ports []Port

	// How the ruleset stood when the tables were last known to be right.
	generation, description string
}

// features are what differs between kernels.
type features struct {
	queue     func(number uint16) nft.Clause
	byXtables bool
	hasIPsec  bool
}

// Check returns an error that names the module, if the kernel lacks one that the rules need.
func Check() error {
	conn, err := open()
	if err != nil {
		return err
	}
	_, err = probe(conn)
	return errors.Join(err, conn.Close())
}

// UsesXtables reports whether the rules must use the NFQUEUE target of iptables, which nft
// lists in a form that it cannot load.
func UsesXtables() bool {
	conn, err := open()
	if err != nil {
		return false
	}
	defer conn.Close()
	f, err := probe(conn)
	return err == nil && f.byXtables
}

func open() (*nft.Conn, error) {
	conn, err := nft.Open()
	if errors.Is(err, unix.EPROTONOSUPPORT) {
		return nil, linux.NFTables.Missing(err)
	}
	return conn, err
}

// A trier is an [nft.Conn].
type trier interface {
	Try(family byte, rule nft.Rule) error
}

func probe(conn trier) (f features, err error) {
	try := func(clause nft.Clause) error { return conn.Try(unix.NFPROTO_INET, nft.NewRule(clause)) }

	if err := try(nft.Accept()); errors.Is(err, unix.EPERM) {
		return f, err
	} else if err != nil {
		return f, linux.NFTables.Missing(err)
	}
	if err := try(nft.DestinationType().Is(nft.Number(unix.RTN_LOCAL)...)); err != nil {
		return f, linux.NFTablesFIB.Missing(err)
	}
	f = features{queue: nft.Queue, hasIPsec: try(nft.ForIPsec().Is(1)) == nil}
	if err := try(nft.Queue(0)); err != nil {
		if f.queue, f.byXtables = nft.QueueByXtables, true; try(f.queue(0)) != nil {
			return f, linux.NFTablesQueue.Missing(err)
		}
	}
	return f, nil
}

// Open returns tables for the calling thread's namespace, with nothing in them yet. The
// loopback interface must be up.
func Open() (t *Tables, err error) {
	t = new(Tables)
	if t.conn, err = open(); err != nil {
		return nil, err
	}
	if t.features, err = probe(t.conn); err == nil {
		t.heart, err = openHeart()
	}
	if err != nil {
		return nil, errors.Join(err, t.conn.Close())
	}
	return t, nil
}

// Set has the kernel queue the packets of these ports, and no others. If it fails, nothing
// has changed.
func (t *Tables) Set(ports []Port) error {
	if reflect.DeepEqual(ports, t.ports) {
		return nil
	}
	name := t.name
	if len(ports) > 0 && !slices.ContainsFunc(ports, func(p Port) bool { return p.Name == name }) {
		name = ports[0].Name
	}
	// An update also fails if a chain has gone with its interface.
	tables := t.tables(name, ports)
	if intact, _ := t.intact(); !intact || t.conn.Update(tables...) != nil {
		if err := t.conn.Replace(tables...); err != nil {
			return t.explain(err)
		}
	}
	t.name, t.ports = name, ports
	t.installed()
	return nil
}

// explain looks for the cause of an error among the modules that only a copier needs.
func (t *Tables) explain(err error) error {
	if !errors.Is(err, unix.ENOENT) || t.conn.Try(unix.NFPROTO_INET, nft.NewRule(nft.Log(0))) == nil {
		return err
	}
	return linux.NFTablesLog.Missing(err)
}

// installed starts the rules' work. If it cannot read them back, the next Repair makes them again.
func (t *Tables) installed() {
	_ = t.Beat() // the next one reports it
	t.generation = ""
	t.description, _ = t.conn.Describe()
}

func (t *Tables) intact() (bool, error) {
	generation, err := nft.Generation()
	if err != nil || generation == t.generation {
		return err == nil, err
	}
	description, err := t.conn.Describe()
	if err != nil || description != t.description {
		return false, err
	}
	t.generation = generation
	return true, nil
}

// Repair makes the tables again if another program has removed or changed them, and reports
// whether one had.
func (t *Tables) Repair() (damaged bool, err error) {
	if intact, err := t.intact(); intact || err != nil {
		return false, err
	}
	if err := t.conn.Replace(t.tables(t.name, t.ports)...); err != nil {
		return true, err
	}
	t.installed()
	return true, nil
}

// Beat keeps the rules at work for another Timeout.
func (t *Tables) Beat() error { return t.heart.beat() }

// Close removes the tables.
func (t *Tables) Close() error {
	var err error
	if len(t.ports) > 0 {
		err = t.conn.Replace()
	}
	return cmp.Or(err, t.conn.Close(), unix.Close(t.heart.fd))
}
