//go:build linux

// Package nft keeps the router's nftables tables.
//
// The rules' expressions are those of github.com/google/nftables. That library cannot
// give a table an owner, or try a batch without applying it, so the batch is put together
// here.
package nft

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/linux"
)

// A Table is an nftables table with all of its chains.
type Table struct {
	Family byte // such as unix.NFPROTO_INET
	Name   string

	// Owned ties the table to the connection that makes it. Nobody else can change it, not
	// even by "nft flush ruleset", and it goes when the connection is closed.
	Owned bool

	Sets   []Set
	Chains []Chain
}

// A Set holds firewall marks, which rules add and which expire.
type Set struct {
	Name    string
	Timeout time.Duration
}

// A Chain is a list of rules. Only a base chain has a hook.
type Chain struct {
	Name  string
	Hook  Hook
	Rules []Rule
}

// Add appends the rule of some clauses.
func (c *Chain) Add(clauses ...Clause) { c.Rules = append(c.Rules, NewRule(clauses...)) }

// A Hook is where the kernel calls a chain. The zero Hook is none.
type Hook struct {
	Number   uint32
	Priority int32
	Device   string // in the netdev family
}

// A Rule is a list of expressions.
type Rule []expr.Any

// A Conn is a connection to nftables.
type Conn struct {
	fd     int
	tables []Table
}

// Open connects to the calling thread's network namespace.
func Open() (*Conn, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_NETFILTER)
	if err != nil {
		return nil, fmt.Errorf("open nftables: %w", err)
	}
	return &Conn{fd: fd}, nil
}

// Close removes the tables that are owned, and leaves the others.
func (c *Conn) Close() error { return unix.Close(c.fd) }

// Replace puts tables in the place of the connection's earlier ones, and of any others with
// their names, all at once. If it fails, nothing has changed.
func (c *Conn) Replace(tables ...Table) error { return c.change(tables, nil) }

// Update is Replace for a caller who knows that nobody has touched the earlier tables. A
// table that differs only in its rules keeps its hooks and what its sets hold. That
// matters because Linux drops all packets that wait for a verdict when any hook is removed.
func (c *Conn) Update(tables ...Table) error { return c.change(tables, c.tables) }

func (c *Conn) change(tables, intact []Table) error {
	b := newBatch()
	for _, old := range c.tables {
		if !slices.ContainsFunc(tables, old.sameName) {
			b.remove(old)
		}
	}
	for _, t := range tables {
		if slices.ContainsFunc(intact, t.sameButForRules) {
			b.message(unix.NFT_MSG_DELRULE, t.Family, text(unix.NFTA_RULE_TABLE, t.Name))
		} else {
			b.remove(t)
			b.declare(t)
		}
		b.rules(t)
	}
	b.delimit(unix.NFNL_MSG_BATCH_END)
	if err := c.send(b); err != nil {
		return fmt.Errorf("change nftables: %w", err)
	}
	c.tables = tables
	return nil
}

// Try returns the error that the kernel has for a rule, and changes nothing.
func (c *Conn) Try(family byte, rule Rule) error {
	b, t := newBatch(), Table{Family: family, Name: linux.TablePrefix + "/trial", Chains: []Chain{{Name: "trial", Rules: []Rule{rule}}}}
	b.declare(t)
	b.rules(t)
	return c.send(b) // the kernel undoes a batch that has no end
}

func (t Table) sameName(other Table) bool { return t.Family == other.Family && t.Name == other.Name }

func (t Table) sameButForRules(other Table) bool {
	return t.sameName(other) && slices.Equal(t.Sets, other.Sets) &&
		slices.EqualFunc(t.Chains, other.Chains, func(a, b Chain) bool { return a.Name == b.Name && a.Hook == b.Hook })
}

func (c *Conn) send(b *batch) error {
	if b.err != nil {
		return b.err
	}
	linux.SetSendBuffer(c.fd, len(b.bytes)+4096) // the batch must go in one write
	if _, err := unix.Write(c.fd, b.bytes); err != nil {
		return err
	}
	return c.firstError()
}

// firstError returns the first error that the kernel has queued. The kernel handles a batch
// during the write, and replies only with errors.
func (c *Conn) firstError() (first error) {
	for answer := make([]byte, 4096); ; {
		n, _, err := unix.Recvfrom(c.fd, answer, unix.MSG_DONTWAIT)
		switch {
		case errors.Is(err, unix.ENOBUFS): // there were more errors than the socket had room for
			continue
		case errors.Is(err, unix.EAGAIN):
			return first
		case err != nil:
			return err
		case first == nil && n >= unix.NLMSG_HDRLEN+4:
			first = syscall.Errno(-int32(binary.NativeEndian.Uint32(answer[unix.NLMSG_HDRLEN:])))
		}
	}
}
