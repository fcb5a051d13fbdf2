//go:build linux

package nft

import (
	"errors"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const subsystem = unix.NFNL_SUBSYS_NFTABLES << 8

// A batch is messages that the kernel applies all together or not at all.
type batch struct {
	bytes []byte
	err   error
}

func newBatch() *batch {
	b := new(batch)
	b.delimit(unix.NFNL_MSG_BATCH_BEGIN)
	return b
}

func (b *batch) delimit(kind int) {
	request := nl.NewNetlinkRequest(kind, 0)
	request.AddData(&nl.Nfgenmsg{ResId: nl.Swap16(unix.NFNL_SUBSYS_NFTABLES)})
	b.bytes = append(b.bytes, request.Serialize()...)
}

func (b *batch) message(kind int, family byte, attrs ...*nl.RtAttr) {
	b.bytes = append(b.bytes, newRequest(kind, unix.NLM_F_CREATE|unix.NLM_F_APPEND, family, attrs...).Serialize()...)
}

func newRequest(kind, flags int, family byte, attrs ...*nl.RtAttr) *nl.NetlinkRequest {
	request := nl.NewNetlinkRequest(subsystem|kind, flags)
	request.AddData(&nl.Nfgenmsg{NfgenFamily: family})
	for _, attr := range attrs {
		request.AddData(attr)
	}
	return request
}

// remove deletes a table. It makes the table first, so that it cannot be missing.
func (b *batch) remove(t Table) {
	for _, kind := range []int{unix.NFT_MSG_NEWTABLE, unix.NFT_MSG_DELTABLE} {
		b.message(kind, t.Family, text(unix.NFTA_TABLE_NAME, t.Name))
	}
}

// declare makes a table with its sets and its empty chains.
func (b *batch) declare(t Table) {
	var flags uint32
	if t.Owned {
		flags = 2 // NFT_TABLE_F_OWNER, which an old kernel refuses
	}
	b.message(unix.NFT_MSG_NEWTABLE, t.Family, text(unix.NFTA_TABLE_NAME, t.Name), number(unix.NFTA_TABLE_FLAGS, flags))

	for i, s := range t.Sets {
		b.message(unix.NFT_MSG_NEWSET, t.Family, text(unix.NFTA_SET_TABLE, t.Name), text(unix.NFTA_SET_NAME, s.Name), number(unix.NFTA_SET_ID, uint32(i+1)),
			number(unix.NFTA_SET_KEY_TYPE, nftables.TypeMark.GetNFTMagic()), number(unix.NFTA_SET_KEY_LEN, nftables.TypeMark.Bytes),
			number(unix.NFTA_SET_FLAGS, unix.NFT_SET_TIMEOUT|unix.NFT_SET_EVAL),
			nl.NewRtAttr(unix.NFTA_SET_TIMEOUT, nl.BEUint64Attr(uint64(s.Timeout.Milliseconds()))))
	}
	for _, c := range t.Chains {
		attrs := []*nl.RtAttr{text(unix.NFTA_CHAIN_TABLE, t.Name), text(unix.NFTA_CHAIN_NAME, c.Name)}
		if c.Hook != (Hook{}) {
			hook := nested(unix.NFTA_CHAIN_HOOK, number(unix.NFTA_HOOK_HOOKNUM, c.Hook.Number), number(unix.NFTA_HOOK_PRIORITY, uint32(c.Hook.Priority)))
			if c.Hook.Device != "" {
				hook.AddChild(text(unix.NFTA_HOOK_DEV, c.Hook.Device))
			}
			attrs = append(attrs, text(unix.NFTA_CHAIN_TYPE, "filter"), hook)
		}
		b.message(unix.NFT_MSG_NEWCHAIN, t.Family, attrs...)
	}
}

func (b *batch) rules(t Table) {
	for _, c := range t.Chains {
		for _, rule := range c.Rules {
			list := nested(unix.NFTA_RULE_EXPRESSIONS)
			for _, e := range rule {
				encoded, err := expr.Marshal(t.Family, e)
				b.err = errors.Join(b.err, err)
				list.AddRtAttr(unix.NFTA_LIST_ELEM|unix.NLA_F_NESTED, encoded)
			}
			b.message(unix.NFT_MSG_NEWRULE, t.Family, text(unix.NFTA_RULE_TABLE, t.Name), text(unix.NFTA_RULE_CHAIN, c.Name), list)
		}
	}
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
