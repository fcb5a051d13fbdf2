//go:build linux

package afxdp

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/cilium/ebpf/asm"

	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/limit"
)

// Offsets in struct xdp_md.
const (
	contextData  = 0
	contextEnd   = 4
	contextQueue = 16
)

// The callee-saved registers that the program uses, and the stack offsets of a trieKey.
const (
	context     = asm.R6
	frame       = asm.R7
	end         = asm.R8
	summaryBase = asm.R9

	keyBits = -24
	keyAddr = -16
)

// instructions returns the XDP program. It redirects a frame to the router if the frame is
// addressed to one of the port's MAC addresses, and holds a transit IP packet or a shim. It
// passes all other frames to the kernel.
func (p *program) instructions() asm.Instructions {
	return slices.Concat(
		asm.Instructions{
			asm.Mov.Reg(context, asm.R1),
			asm.LoadMem(frame, context, contextData, asm.Word),
			asm.LoadMem(end, context, contextEnd, asm.Word),
		},
		p.checkEthernet(),
		checkShim(),
		checkDHCP(),
		copyDestination("not dhcp", 4, hdr.EthernetLen+16, 4),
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

// requireLength jumps to a label if the frame is shorter than n bytes.
func requireLength(n int16, orElse string) asm.Instructions {
	return asm.Instructions{asm.Mov.Reg(asm.R1, frame), asm.Add.Imm(asm.R1, int32(n)), asm.JGT.Reg(asm.R1, end, orElse)}
}

// compareMAC jumps to a label unless the frame has, at an offset, the summary's MAC address
// of the given index.
func compareMAC(offset int16, address int, orElse string) (code asm.Instructions) {
	for at := int16(0); at < int16(len(hdr.MAC{})); at += 2 {
		code = append(code,
			asm.LoadMem(asm.R2, frame, offset+at, asm.Half),
			asm.LoadMem(asm.R3, summaryBase, int16(address*len(hdr.MAC{}))+at, asm.Half),
			asm.JNE.Reg(asm.R2, asm.R3, orElse))
	}
	return code
}

func (p *program) checkEthernet() asm.Instructions {
	code := append(requireLength(hdr.EthernetLen, "kernel"), asm.LoadMapValue(summaryBase, p.summary.FD(), 0))
	for i := range maxMACs {
		next := fmt.Sprint("address ", i+1)
		if i == maxMACs-1 {
			next = "kernel"
		}
		compare := append(compareMAC(0, i, next), asm.Ja.Label("ours"))
		compare[0] = compare[0].WithSymbol(fmt.Sprint("address ", i))
		code = append(code, compare...)
	}
	code = append(code,
		asm.LoadMem(asm.R2, frame, hdr.EthernetLen-2, asm.Half).WithSymbol("ours"),
		asm.JEq.Imm(asm.R2, asLoaded(hdr.EtherTypeIPv4), "ipv4"),
		asm.JEq.Imm(asm.R2, asLoaded(hdr.EtherTypeIPv6), "ipv6"),
		asm.LoadMem(asm.R3, summaryBase, summaryShim, asm.Half),
		asm.JEq.Reg(asm.R2, asm.R3, "router"))
	for etherType := range limit.KnownEtherTypes {
		code = append(code, asm.JEq.Imm(asm.R2, asLoaded(hdr.EtherType(etherType)), "kernel"))
	}
	return code
}

// checkDHCP passes a DHCP reply for the port's own MAC address to the kernel. Such a reply
// is sent to an IP address that the kernel does not have yet, so it would look like a
// transit packet (RFC 2131 section 4.1).
func checkDHCP() asm.Instructions {
	const (
		ip, udp, clientPort = hdr.EthernetLen, 17, 68
		clientAddress       = ip + hdr.IPv4Len + limit.UDPLen + 28 // chaddr
	)
	code := slices.Concat(requireLength(clientAddress+6, "not dhcp"), asm.Instructions{
		asm.LoadMem(asm.R2, frame, ip+9, asm.Byte),
		asm.JNE.Imm(asm.R2, udp, "not dhcp"),
		asm.LoadMem(asm.R2, frame, ip+hdr.IPv4Len+2, asm.Half),
		asm.JNE.Imm(asm.R2, asLoaded(clientPort), "not dhcp"),
	}, compareMAC(clientAddress, 0, "not dhcp"))
	code[0] = code[0].WithSymbol("ipv4")
	return append(code, asm.Ja.Label("kernel"))
}

// checkShim recognises a shim with another EtherType than the port's, by the IP EtherType
// inside it. The router can then warn that a neighbour is configured differently.
func checkShim() asm.Instructions {
	const inner = hdr.EthernetLen + hdr.ShimLen
	return append(requireLength(inner, "kernel"),
		asm.LoadMem(asm.R2, frame, inner-2, asm.Half),
		asm.JEq.Imm(asm.R2, asLoaded(hdr.EtherTypeIPv4), "router"),
		asm.JEq.Imm(asm.R2, asLoaded(hdr.EtherTypeIPv6), "router"),
		asm.Ja.Label("kernel"))
}

// loadMark looks up a byte of the frame in the summary's table First or Last.
func loadMark(into asm.Register, offset, table int16) asm.Instructions {
	return asm.Instructions{
		asm.LoadMem(into, frame, offset, asm.Byte),
		asm.Add.Reg(into, summaryBase),
		asm.LoadMem(into, into, table, asm.Byte),
	}
}

// copyDestination builds a trieKey from the destination address, unless the summary shows
// that it cannot be local. A packet too short to have an address goes to the router, which
// counts the drop.
func copyDestination(label string, version uint32, offset, length int16) asm.Instructions {
	code := append(slices.Concat(requireLength(offset+length, "router"), loadMark(asm.R2, offset, summaryFirst), loadMark(asm.R3, offset+length-1, summaryLast)),
		asm.Or.Reg(asm.R2, asm.R3),
		asm.JEq.Imm(asm.R2, 0, "router"),
		asm.LoadImm(asm.R2, words(versionBits+8*uint32(length), version), asm.DWord),
		asm.StoreMem(asm.RFP, keyBits, asm.R2, asm.DWord))

	// Each store fills a whole stack slot, because an older verifier needs CAP_PERFMON for
	// two stores to one slot.
	for at := int16(0); at < 16; at += 8 {
		if code = append(code, asm.Mov.Imm(asm.R2, 0)); at < length {
			code = append(code, loadWords(offset+at, min(length-at, 8)/4)...)
		}
		code = append(code, asm.StoreMem(asm.RFP, keyAddr+at, asm.R2, asm.DWord))
	}
	code[0] = code[0].WithSymbol(label)
	return append(code, asm.Ja.Label("destination"))
}

// words returns two words as they read in a register.
func words(first, second uint32) int64 {
	return int64(binary.NativeEndian.Uint64(binary.NativeEndian.AppendUint32(binary.NativeEndian.AppendUint32(nil, first), second)))
}

// loadWords adds one or two words of the frame to R2, where a load of both would put them.
func loadWords(offset, n int16) (code asm.Instructions) {
	for i := range n {
		code = append(code, asm.LoadMem(asm.R3, frame, offset+4*i, asm.Word))
		if (i == 0) != (words(1, 0) == 1) {
			code = append(code, asm.LSh.Imm(asm.R3, 32))
		}
		code = append(code, asm.Or.Reg(asm.R2, asm.R3))
	}
	return code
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
