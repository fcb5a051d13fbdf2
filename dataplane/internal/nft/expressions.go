//go:build linux

package nft

import (
	"encoding/binary"
	"slices"

	"github.com/google/nftables/expr"
	"github.com/google/nftables/xt"
	"golang.org/x/sys/unix"
)

// register is the only nftables register that the rules use.
const register = unix.NFT_REG_1

// A Clause is a condition, which ends its rule unless it holds, or an action.
type Clause = []expr.Any

// NewRule returns the rule of some clauses.
func NewRule(clauses ...Clause) Rule { return slices.Concat(clauses...) }

// Number returns a mark, a priority or an index as a register holds it.
func Number(n uint32) []byte { return binary.NativeEndian.AppendUint32(nil, n) }

// Name returns an interface's name as a register holds it.
func Name(name string) []byte { return append([]byte(name), make([]byte, unix.IFNAMSIZ-len(name))...) }

// A Field is a value that a rule can test.
type Field struct{ load Clause }

// Meta returns a field of a packet's metadata.
func Meta(key expr.MetaKey) Field { return Field{Clause{&expr.Meta{Key: key, Register: register}}} }

// Header returns bytes of one of a packet's headers.
func Header(base expr.PayloadBase, offset, length int) Field {
	return Field{Clause{&expr.Payload{DestRegister: register, Base: base, Offset: uint32(offset), Len: uint32(length)}}}
}

// DestinationType returns the type of the route to a packet's destination.
func DestinationType() Field {
	return Field{Clause{&expr.Fib{Register: register, ResultADDRTYPE: true, FlagDADDR: true}}}
}

// SourceType returns the type of the route to a packet's source.
func SourceType() Field {
	return Field{Clause{&expr.Fib{Register: register, ResultADDRTYPE: true, FlagSADDR: true}}}
}

// ForIPsec returns a byte that is 1 if IPsec is about to encapsulate the packet.
func ForIPsec() Field {
	const xfrm = 4 // NFT_RT_XFRM
	return Field{Clause{&expr.Rt{Register: register, Key: xfrm}}}
}

// Masked returns some bits of the field.
func (f Field) Masked(mask []byte) Field {
	return Field{f.then(&expr.Bitwise{SourceRegister: register, DestRegister: register, Len: uint32(len(mask)), Mask: mask, Xor: make([]byte, len(mask))})}
}

// With returns a field of 32 bits with some of them set.
func (f Field) With(bits uint32) Field {
	return Field{f.then(&expr.Bitwise{SourceRegister: register, DestRegister: register, Len: 4, Mask: Number(^bits), Xor: Number(bits)})}
}

// Is is the condition that the field has a value.
func (f Field) Is(value ...byte) Clause {
	return f.then(&expr.Cmp{Op: expr.CmpOpEq, Register: register, Data: value})
}

// IsNot is the condition that the field has any other value.
func (f Field) IsNot(value ...byte) Clause {
	return f.then(&expr.Cmp{Op: expr.CmpOpNeq, Register: register, Data: value})
}

// NotIn is the condition that a set lacks the field's value.
func (f Field) NotIn(set string) Clause {
	return f.then(&expr.Lookup{SourceRegister: register, SetName: set, Invert: true})
}

// Renew is the action that puts the field's value in a set, or starts its time there again.
func (f Field) Renew(set string) Clause {
	return f.then(&expr.Dynset{SrcRegKey: register, SetName: set, Operation: unix.NFT_DYNSET_OP_UPDATE})
}

// Between is the condition that a big-endian field is within a range.
func (f Field) Between(first, last []byte) Clause {
	return f.then(&expr.Range{Op: expr.CmpOpEq, Register: register, FromData: first, ToData: last})
}

// CopyTo is the action that gives metadata the field's value.
func (f Field) CopyTo(key expr.MetaKey) Clause {
	return f.then(&expr.Meta{Key: key, SourceRegister: true, Register: register})
}

func (f Field) then(e expr.Any) Clause { return append(slices.Clone(f.load), e) }

// Accept is the verdict that ends evaluation in this table. Other tables still see the
// packet.
func Accept() Clause { return Clause{&expr.Verdict{Kind: expr.VerdictAccept}} }

// Drop is the action that discards the packet.
func Drop() Clause { return Clause{&expr.Verdict{Kind: expr.VerdictDrop}} }

// Goto is the action that goes on in another chain.
func Goto(chain string) Clause { return Clause{&expr.Verdict{Kind: expr.VerdictGoto, Chain: chain}} }

// Jump is Goto for a chain after which this one goes on.
func Jump(chain string) Clause { return Clause{&expr.Verdict{Kind: expr.VerdictJump, Chain: chain}} }

// Queue is the verdict that holds the packet for whoever has bound a queue of the given
// number. If nobody has, the packet goes on.
func Queue(number uint16) Clause {
	return Clause{&expr.Queue{Num: number, Total: 1, Flag: expr.QueueFlagBypass}}
}

// QueueByXtables is Queue for a kernel that has only the target of iptables for it.
func QueueByXtables(number uint16) Clause {
	const revision, queues, bypass = 3, 1, 1

	var info xt.Unknown // struct xt_NFQ_info_v3, padded to 8 bytes
	for _, field := range []uint16{number, queues, bypass, 0} {
		info = binary.NativeEndian.AppendUint16(info, field)
	}
	return Clause{&expr.Target{Name: "NFQUEUE", Rev: revision, Info: &info}}
}

// Log is the action that sends a copy of the packet to whoever has bound a log group.
func Log(group uint16) Clause { return Clause{&expr.Log{Key: 1 << unix.NFTA_LOG_GROUP, Group: group}} }
