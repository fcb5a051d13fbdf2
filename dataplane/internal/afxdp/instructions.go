//go:build linux

package afxdp

import (
	"encoding/binary"
	"slices"

	"github.com/cilium/ebpf/asm"

	"github.com/prorata-router/prorata/hdr"
)

// Offsets in struct xdp_md.
const (
	contextData  = 0
	contextEnd   = 4
	contextQueue = 16
)

// The registers that outlast calls, and the places of a trieKey on the stack.
const (
	context    = asm.R6
	frame      = asm.R7
	end        = asm.R8
	summarized = asm.R9

	keyBits    = -24
	keyVersion = -20
	keyAddr    = -16
)

// kernelTypes are the EtherTypes that might be mistaken for a shim: ARP, VLANs,
// MPLS and PPPoE.
var kernelTypes = []hdr.EtherType{0x0806, 0x8100, 0x88A8, 0x8847, 0x8848, 0x8863, 0x8864}

// instructions returns the XDP program. The router gets the frames to the port's
// own address that are IP in transit, or in a shim. The kernel gets the rest.
func (p *program) instructions() asm.Instructions {
	return slices.Concat(
		asm.Instructions{
			asm.Mov.Reg(context, asm.R1),
			asm.LoadMem(frame, context, contextData, asm.Word),
			asm.LoadMem(end, context, contextEnd, asm.Word),
		},
		p.checkEthernet(),
		checkShim(),
		copyDestination("ipv4", 4, hdr.EthernetLen+16, 4),
		copyDestination("ipv6", 6, hdr.EthernetLen+24, 16),
		p.checkDestination(),
		p.toRouter(),
		asm.Instructions{asm.Mov.Imm(asm.R0, pass).WithSymbol("kernel"), asm.Return()},
	)
}

const pass = 2 // XDP_PASS

// asLoaded returns an EtherType as it reads in a register.
func asLoaded(etherType hdr.EtherType) int32 {
	return int32(binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, uint16(etherType))))
}

// need goes to a label if the frame is shorter than n.
func need(n int16, orElse string) asm.Instructions {
	return asm.Instructions{asm.Mov.Reg(asm.R1, frame), asm.Add.Imm(asm.R1, int32(n)), asm.JGT.Reg(asm.R1, end, orElse)}
}

func (p *program) checkEthernet() asm.Instructions {
	code := append(need(hdr.EthernetLen, "kernel"), asm.LoadMapValue(summarized, p.summary.FD(), 0))
	for at := int16(0); at < int16(len(hdr.MAC{})); at += 2 {
		code = append(code,
			asm.LoadMem(asm.R2, frame, at, asm.Half),
			asm.LoadMem(asm.R3, summarized, at, asm.Half),
			asm.JNE.Reg(asm.R2, asm.R3, "kernel"))
	}
	code = append(code,
		asm.LoadMem(asm.R2, frame, hdr.EthernetLen-2, asm.Half),
		asm.JEq.Imm(asm.R2, asLoaded(hdr.EtherTypeIPv4), "ipv4"),
		asm.JEq.Imm(asm.R2, asLoaded(hdr.EtherTypeIPv6), "ipv6"))
	for _, etherType := range kernelTypes {
		code = append(code, asm.JEq.Imm(asm.R2, asLoaded(etherType), "kernel"))
	}
	return code
}

// checkShim knows a shim by what follows it, and not by its EtherType. The router
// can then warn of a neighbour that is configured differently.
func checkShim() asm.Instructions {
	const inner = hdr.EthernetLen + hdr.ShimLen
	return append(need(inner, "kernel"),
		asm.LoadMem(asm.R2, frame, inner-2, asm.Half),
		asm.JEq.Imm(asm.R2, asLoaded(hdr.EtherTypeIPv4), "router"),
		asm.JEq.Imm(asm.R2, asLoaded(hdr.EtherTypeIPv6), "router"),
		asm.Ja.Label("kernel"))
}

// marked loads the summary's mark for a byte of the frame.
func marked(into asm.Register, offset, table int16) asm.Instructions {
	return asm.Instructions{
		asm.LoadMem(into, frame, offset, asm.Byte),
		asm.Add.Reg(into, summarized),
		asm.LoadMem(into, into, table, asm.Byte),
	}
}

// copyDestination makes a trieKey of an address in the frame, if it can be local.
// A packet too short to have one is for the router to count.
func copyDestination(label string, version int64, offset, length int16) asm.Instructions {
	code := append(slices.Concat(need(offset+length, "router"), marked(asm.R2, offset, summaryFirst), marked(asm.R3, offset+length-1, summaryLast)),
		asm.Or.Reg(asm.R2, asm.R3),
		asm.JEq.Imm(asm.R2, 0, "router"),
		asm.StoreImm(asm.RFP, keyBits, versionBits+8*int64(length), asm.Word),
		asm.StoreImm(asm.RFP, keyVersion, version, asm.Word))
	for at := int16(0); at < 16; at += 4 {
		if at < length {
			code = append(code, asm.LoadMem(asm.R2, frame, offset+at, asm.Word), asm.StoreMem(asm.RFP, keyAddr+at, asm.R2, asm.Word))
		} else {
			code = append(code, asm.StoreImm(asm.RFP, keyAddr+at, 0, asm.Word))
		}
	}
	code[0] = code[0].WithSymbol(label)
	return append(code, asm.Ja.Label("destination"))
}

func (p *program) checkDestination() asm.Instructions {
	return asm.Instructions{
		asm.LoadMapPtr(asm.R1, p.local.FD()).WithSymbol("destination"),
		asm.Mov.Reg(asm.R2, asm.RFP),
		asm.Add.Imm(asm.R2, keyBits),
		asm.FnMapLookupElem.Call(),
		asm.JNE.Imm(asm.R0, 0, "kernel"),
	}
}

// toRouter hands the frame to its queue's socket.
func (p *program) toRouter() asm.Instructions {
	return asm.Instructions{
		asm.LoadMapPtr(asm.R1, p.sockets.FD()).WithSymbol("router"),
		asm.LoadMem(asm.R2, context, contextQueue, asm.Word),
		asm.Mov.Imm(asm.R3, pass), // if the queue has none
		asm.FnRedirectMap.Call(),
		asm.Return(),
	}
}
