//go:build linux

// Package nft keeps an nftables table that lasts only as long as the process.
//
// The rules' expressions are those of github.com/google/nftables. That library cannot
// give a table an owner, and has no "fwd" statement, so the batch is put together here.
package nft

import (
	"encoding/binary"
	"errors"
	"fmt"
	"syscall"

	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/linux"
)

// A Table is an nftables table with all of its chains.
type Table struct {
	Family byte // such as unix.NFPROTO_INET
	Name   string
	Chains []Chain
}

// A Chain is a list of rules. Only a base chain has a hook.
type Chain struct {
	Name  string
	Hook  *Hook
	Rules []Rule
}

// A Hook is where the kernel calls a chain.
type Hook struct {
	Number   uint32
	Priority int32
	Device   string // in the netdev family
}

// A Rule is a list of expressions. If ForwardTo is not zero, the rule ends with "fwd to"
// the interface with that index.
type Rule struct {
	Expressions []expr.Any
	ForwardTo   int
}

// An Owner is the socket that has made some tables. Nobody else can change them, not
// even by "nft flush ruleset", and they go when it is closed or the process dies.
type Owner struct {
	fd     int
	tables []Table
}

// Open returns an owner in the calling thread's network namespace.
func Open() (*Owner, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_NETFILTER)
	if err != nil {
		return nil, fmt.Errorf("open nftables: %w", err)
	}
	return &Owner{fd: fd}, nil
}

// Close removes the tables.
func (o *Owner) Close() error { return unix.Close(o.fd) }

// Replace puts tables in the place of the owner's earlier ones, all at once. If it
// fails, nothing has changed.
func (o *Owner) Replace(tables ...Table) error {
	var b batch
	b.message(unix.NFNL_MSG_BATCH_BEGIN, unix.AF_UNSPEC)
	for _, old := range o.tables {
		b.message(subsystem|unix.NFT_MSG_DELTABLE, old.Family, text(unix.NFTA_TABLE_NAME, old.Name))
	}
	for _, table := range tables {
		b.table(table)
	}
	b.message(unix.NFNL_MSG_BATCH_END, unix.AF_UNSPEC)

	linux.SetSendBuffer(o.fd, len(b.bytes)+4096) // the batch must go in one write
	err := b.err
	if err == nil {
		_, err = unix.Write(o.fd, b.bytes)
	}
	if err == nil {
		err = o.firstError()
	}
	if err != nil {
		return fmt.Errorf("change nftables: %w", err)
	}
	o.tables = tables
	return nil
}

// firstError returns the first error that the kernel has queued. The kernel handles a batch
// during the write, and replies only with errors.
func (o *Owner) firstError() (first error) {
	for answer := make([]byte, 4096); ; {
		n, _, err := unix.Recvfrom(o.fd, answer, unix.MSG_DONTWAIT)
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

const subsystem = unix.NFNL_SUBSYS_NFTABLES << 8

type batch struct {
	bytes []byte
	err   error
}

func (b *batch) message(kind int, family byte, attrs ...*nl.RtAttr) {
	header := &nl.Nfgenmsg{NfgenFamily: family}
	if family == unix.AF_UNSPEC {
		header.ResId = nl.Swap16(unix.NFNL_SUBSYS_NFTABLES)
	}
	request := nl.NewNetlinkRequest(kind, unix.NLM_F_CREATE|unix.NLM_F_APPEND)
	request.AddData(header)
	for _, attr := range attrs {
		request.AddData(attr)
	}
	b.bytes = append(b.bytes, request.Serialize()...)
}

func (b *batch) table(t Table) {
	const ownedBySocket = 2 // NFT_TABLE_F_OWNER, which an old kernel refuses

	b.message(subsystem|unix.NFT_MSG_NEWTABLE, t.Family, text(unix.NFTA_TABLE_NAME, t.Name), number(unix.NFTA_TABLE_FLAGS, ownedBySocket))
	for _, c := range t.Chains {
		attrs := []*nl.RtAttr{text(unix.NFTA_CHAIN_TABLE, t.Name), text(unix.NFTA_CHAIN_NAME, c.Name)}
		if c.Hook != nil {
			hook := nested(unix.NFTA_CHAIN_HOOK, number(unix.NFTA_HOOK_HOOKNUM, c.Hook.Number), number(unix.NFTA_HOOK_PRIORITY, uint32(c.Hook.Priority)))
			if c.Hook.Device != "" {
				hook.AddChild(text(unix.NFTA_HOOK_DEV, c.Hook.Device))
			}
			attrs = append(attrs, text(unix.NFTA_CHAIN_TYPE, "filter"), hook)
		}
		b.message(subsystem|unix.NFT_MSG_NEWCHAIN, t.Family, attrs...)
	}
	for _, c := range t.Chains { // after all chains, since a rule may lead to any
		for _, rule := range c.Rules {
			b.message(subsystem|unix.NFT_MSG_NEWRULE, t.Family,
				text(unix.NFTA_RULE_TABLE, t.Name), text(unix.NFTA_RULE_CHAIN, c.Name), b.expressions(t.Family, rule))
		}
	}
}

func (b *batch) expressions(family byte, rule Rule) *nl.RtAttr {
	list := nested(unix.NFTA_RULE_EXPRESSIONS)
	add := func(e expr.Any) {
		encoded, err := expr.Marshal(family, e)
		b.err = errors.Join(b.err, err)
		list.AddRtAttr(unix.NFTA_LIST_ELEM|unix.NLA_F_NESTED, encoded)
	}
	for _, e := range rule.Expressions {
		add(e)
	}
	if rule.ForwardTo != 0 {
		add(&expr.Immediate{Register: register, Data: Number(uint32(rule.ForwardTo))})
		list.AddChild(nested(unix.NFTA_LIST_ELEM, text(unix.NFTA_EXPR_NAME, "fwd"), nested(unix.NFTA_EXPR_DATA, number(unix.NFTA_FWD_SREG_DEV, register))))
	}
	return list
}

func text(kind int, s string) *nl.RtAttr { return nl.NewRtAttr(kind, nl.ZeroTerminated(s)) }

func number(kind int, n uint32) *nl.RtAttr { return nl.NewRtAttr(kind, nl.BEUint32Attr(n)) }

func nested(kind int, attrs ...*nl.RtAttr) *nl.RtAttr {
	parent := nl.NewRtAttr(kind|unix.NLA_F_NESTED, nil)
	for _, attr := range attrs {
		parent.AddChild(attr)
	}
	return parent
}
