//go:build linux

package afxdp

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/linux"
)

// maxLocal bounds the router's own addresses. Only those in use take memory.
const maxLocal = 1 << 20

// alwaysLocal are the destinations that a unicast router never forwards.
var alwaysLocal = []netip.Prefix{
	netip.MustParsePrefix("224.0.0.0/4"),
	netip.MustParsePrefix("255.255.255.255/32"),
	netip.MustParsePrefix("ff00::/8"),
}

// A program is the XDP program on one interface, and its maps. It is attached by a BPF
// link, so the kernel detaches it when the process ends, even in a crash.
type program struct {
	summary *ebpf.Map // of one entry
	local   *ebpf.Map // a trie of the destinations that are the kernel's
	sockets *ebpf.Map // by queue
	generic bool

	inTrie map[netip.Prefix]bool
	parts  []io.Closer
}

// maxMACs bounds a port's link addresses: its own, and those of its aliases.
const maxMACs = 8

// A summary is the XDP program's settings: the port's MAC addresses, its shim, and a
// prefilter that saves most packets the lookup in the trie. A destination can be local only
// if its first byte is marked in First, or its last byte in Last.
type summary struct {
	MACs        [maxMACs]hdr.MAC
	Shim        [2]byte // its EtherType, or that of IPv4 for none
	First, Last [256]bool
}

// Offsets in a summary.
const (
	summaryShim  = 6 * maxMACs
	summaryFirst = summaryShim + 2
	summaryLast  = summaryFirst + 256
)

func (s *summary) mark(local netip.Prefix) {
	addr := local.Addr().AsSlice()
	if local.IsSingleIP() {
		s.Last[addr[len(addr)-1]] = true
		return
	}
	for i := range 1 << max(8-local.Bits(), 0) {
		s.First[int(addr[0])|i] = true
	}
}

// A trieKey is a key of the LPM trie. Its data is the IP version in 32 bits and then the
// address, and Bits counts both.
type trieKey struct {
	Bits    uint32
	Version uint32
	Addr    [16]byte
}

const versionBits = 32

func keyOf(prefix netip.Prefix) trieKey {
	key := trieKey{Bits: uint32(versionBits + prefix.Bits()), Version: 6}
	if prefix.Addr().Is4() {
		key.Version = 4
	}
	copy(key.Addr[:], prefix.Addr().AsSlice())
	return key
}

func attach(index, queues int) (*program, error) {
	p := &program{inTrie: map[netip.Prefix]bool{}}
	loaded, err := p.load(queues)
	switch {
	case errors.Is(err, unix.EPERM):
		err = fmt.Errorf("load the XDP program: %w (needs CAP_BPF and CAP_NET_ADMIN outside any user namespace, and %v: run as root, or use afpacket)",
			unix.EPERM, linux.OldestForXDP)
	case err != nil:
		err = fmt.Errorf("load the XDP program: %w", err)
	default:
		err = p.attachToInterface(loaded, index)
	}
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (p *program) load(queues int) (loaded *ebpf.Program, err error) {
	for into, spec := range map[**ebpf.Map]*ebpf.MapSpec{
		&p.summary: {Type: ebpf.Array, KeySize: 4, ValueSize: uint32(binary.Size(summary{})), MaxEntries: 1},
		&p.local:   {Type: ebpf.LPMTrie, KeySize: uint32(binary.Size(trieKey{})), ValueSize: 1, MaxEntries: maxLocal, Flags: unix.BPF_F_NO_PREALLOC},
		&p.sockets: {Type: ebpf.XSKMap, KeySize: 4, ValueSize: 4, MaxEntries: uint32(queues)},
	} {
		if *into, err = ebpf.NewMap(spec); err != nil {
			return nil, err
		}
		p.parts = append(p.parts, *into)
	}
	loaded, err = ebpf.NewProgram(&ebpf.ProgramSpec{Name: "prorata", Type: ebpf.XDP, License: "Apache-2.0", Instructions: p.instructions()})
	if err == nil {
		p.parts = append(p.parts, loaded)
	}
	return loaded, err
}

// attachToInterface attaches the program in native mode, or else in generic mode.
func (p *program) attachToInterface(loaded *ebpf.Program, index int) error {
	taken := func(err error) bool { return errors.Is(err, unix.EBUSY) || errors.Is(err, unix.EEXIST) }

	attached, err := link.AttachXDP(link.XDPOptions{Program: loaded, Interface: index, Flags: link.XDPDriverMode})
	if p.generic = err != nil && !taken(err); p.generic {
		attached, err = link.AttachXDP(link.XDPOptions{Program: loaded, Interface: index, Flags: link.XDPGenericMode})
	}
	switch {
	case taken(err):
		return errors.New(`the interface has an XDP program already (stop its owner, or remove it with "ip link set NAME xdp off")`)
	case err != nil:
		return fmt.Errorf("attach the XDP program: %w (needs %v or later)", err, linux.OldestForXDP)
	}
	p.parts = slices.Insert(p.parts, 0, io.Closer(attached))

	lock, err := net.ListenPacket("unixgram", linux.XDPLock(index))
	if err != nil {
		return fmt.Errorf("claim the XDP program: %w", err)
	}
	p.parts = append(p.parts, lock)
	return nil
}

// Steer tells the program which frames to redirect to the router. own has the port's MAC
// addresses, with the interface's own first. Frames to the local prefixes stay with the
// kernel. shim is zero if the port has none.
func (p *program) Steer(own []hdr.MAC, shim hdr.EtherType, local []netip.Prefix) error {
	wanted, s := map[netip.Prefix]bool{}, summary{}
	for i := range s.MACs {
		s.MACs[i] = own[i%len(own)]
	}
	binary.BigEndian.PutUint16(s.Shim[:], uint16(cmp.Or(shim, hdr.EtherTypeIPv4)))
	for _, prefix := range slices.Concat(alwaysLocal, local) {
		s.mark(prefix)
		if wanted[prefix] = true; p.inTrie[prefix] {
			continue
		}
		if err := p.local.Put(keyOf(prefix), true); err != nil {
			return fmt.Errorf("tell the XDP program of %v: %w", prefix, err)
		}
		p.inTrie[prefix] = true
	}
	for prefix := range p.inTrie {
		if wanted[prefix] {
			continue
		}
		if err := p.local.Delete(keyOf(prefix)); err != nil {
			return fmt.Errorf("have the XDP program forget %v: %w", prefix, err)
		}
		delete(p.inTrie, prefix)
	}
	if err := p.summary.Put(uint32(0), &s); err != nil || len(own) <= maxMACs {
		return err
	}
	return fmt.Errorf("AF_XDP serves only %d of the macvlan interfaces on it (make the others ports, or use afpacket)", maxMACs-1)
}

func (p *program) Close() error { return closeAll(p.parts...) }
