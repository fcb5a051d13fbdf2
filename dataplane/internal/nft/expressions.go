//go:build linux

package nft

import (
	"encoding/binary"
	"slices"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// register is the only nftables register that the rules use.
const register = unix.NFT_REG_1

// A Clause is a condition, which ends its rule unless it holds, or an action.
type Clause = []expr.Any

// NewRule returns the rule of some clauses.
func NewRule(clauses ...Clause) Rule { return Rule{Expressions: slices.Concat(clauses...)} }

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

// Masked returns some bits of the field.
func (f Field) Masked(mask []byte) Field {
	return Field{f.then(&expr.Bitwise{SourceRegister: register, DestRegister: register, Len: uint32(len(mask)), Mask: mask, Xor: make([]byte, len(mask))})}
}

// Is is the condition that the field has a value.
func (f Field) Is(value ...byte) Clause {
	return f.then(&expr.Cmp{Op: expr.CmpOpEq, Register: register, Data: value})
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

// Set is the action that gives metadata a value.
func Set(key expr.MetaKey, value uint32) Clause {
	return Field{Clause{&expr.Immediate{Register: register, Data: Number(value)}}}.CopyTo(key)
}

// Accept is the verdict that ends evaluation in this table. Other tables still see the
// packet.
func Accept() Clause { return Clause{&expr.Verdict{Kind: expr.VerdictAccept}} }

// Drop is the action that discards the packet.
func Drop() Clause { return Clause{&expr.Verdict{Kind: expr.VerdictDrop}} }

// Goto is the action that goes on in another chain.
func Goto(chain string) Clause { return Clause{&expr.Verdict{Kind: expr.VerdictGoto, Chain: chain}} }
