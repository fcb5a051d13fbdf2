//go:build linux

package nfqueue

import (
	"errors"
	"fmt"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/linux"
)

// A packet on its way to the copier has this in the high half of its priority, and the number
// of its job in the low half.
const (
	CopyTag     = 0x7072_0000
	CopyTagMask = 0xFFFF_0000
)

// maxJobs is how many later packets may overtake one that waits for a neighbour.
const maxJobs = 1 << 12

// A copier makes the changes that no verdict may. Recent kernels drop a packet if its verdict
// adds or removes an IP option, or in a user namespace if it changes anything.
//
// The verdict only tags the packet, which then passes NAT and all else as usual. At the
// interface's egress, before any other rule there, nftables logs the finished frame and
// drops it. The copier changes the logged frame, and sends it with the packet's mark and
// priority.
type copier struct {
	log            *socket
	kernelRewrites bool
	bareIP         atomic.Bool

	// Only SOCK_DGRAM works on every interface without a link header.
	frames, packets packetSocket
	to              unix.RawSockaddrLinklayer

	jobs   [maxJobs]job
	latest uint16
}

// A job is what the copier must do with one packet.
type job struct {
	edit
	tag, mark, priority uint32
}

type packetSocket struct {
	fd             int
	mark, priority uint32
}

// KernelRewrites reports whether a verdict may change a packet in the calling thread's
// network namespace, which is sure only if no user namespace owns that.
func KernelRewrites() bool {
	const firstUserNamespace = 0xEFFF_FFFD // its inode, which is fixed

	network, err := linux.ThreadNamespace()
	if err != nil {
		return false
	}
	defer network.Close()
	owner, err := unix.IoctlRetInt(int(network), unix.NS_GET_USERNS)
	if err != nil {
		return false
	}
	defer unix.Close(owner)

	var status unix.Stat_t
	return unix.Fstat(owner, &status) == nil && status.Ino == firstUserNamespace
}

// EnableCopies readies the port for changes that no verdict may make, and sets Copies. It may
// be called again, and while the port is in use. bareIP says that the interface has no link
// header.
func (p *Port) EnableCopies(bareIP bool) (err error) {
	c := p.copier.Load()
	if c == nil {
		c = &copier{kernelRewrites: KernelRewrites(), frames: packetSocket{fd: -1}, packets: packetSocket{fd: -1}}
		if err := c.open(p.Cut); err != nil {
			return errors.Join(err, c.close())
		}
	}
	c.bareIP.Store(bareIP)
	p.copier.Store(c)
	p.Copies = p.Cut
	return nil
}

func (c *copier) open(group uint16) (err error) {
	if c.log, err = openSocket(superPacketBytes); err != nil {
		return err
	}
	for kind, s := range map[int]*packetSocket{unix.SOCK_RAW: &c.frames, unix.SOCK_DGRAM: &c.packets} {
		if s.fd, err = unix.Socket(unix.AF_PACKET, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0); err != nil {
			return fmt.Errorf("open a packet socket: %w", err)
		}
		linux.SetSendBuffer(s.fd, 4<<20) // more than a card's ring and its qdisc hold
	}

	// Each frame is to come at once, in a message of its own.
	b := appendAttribute(nil, configCommand, []byte{commandBind})
	b = appendAttribute(b, configCopy, append(be.AppendUint32(nil, maxPayload), copyPacket, 0))
	if err = configure(c.log.fd, messageLogConfig, group, appendNumber(b, logThreshold, 1)); errors.Is(err, unix.EINVAL) {
		return linux.NetfilterLog.Missing(err)
	}
	return err
}

func (c *copier) close() error {
	if c == nil {
		return nil
	}
	errs := []error{c.log.close()}
	for _, fd := range []int{c.frames.fd, c.packets.fd} {
		if fd >= 0 {
			errs = append(errs, unix.Close(fd))
		}
	}
	return errors.Join(errs...)
}

// expect notes a job, and returns the priority to give its packet.
func (c *copier) expect(held *port.Held, e *edit) (tag uint32) {
	c.latest++
	tag = CopyTag | uint32(c.latest)
	c.jobs[tag%maxJobs] = job{edit: *e, tag: tag, mark: held.Mark, priority: held.Priority}
	return tag
}

// send sends the frames that have been logged, and reports whether there were any.
func (c *copier) send() (worked bool) {
	for ; (!worked || !c.log.drained()) && c.log.read(); c.log.next++ {
		worked = true
		m, tag, start, end := c.log.current(), uint32(0), 0, 0
		for kind, value := range m.attributes {
			switch {
			case len(value) < 4 || m.kind() != messageLogged:
			case kind == loggedMark: // the rules have put the job's number there
				tag = CopyTag | be.Uint32(value)
			case kind == loggedOutput:
				c.to.Ifindex = int32(be.Uint32(value))
			case kind == loggedPayload:
				start = cap(m) - cap(value)
				end = start + len(value)
			}
		}
		if j := &c.jobs[tag%maxJobs]; j.tag == tag && end > 0 {
			c.sendFrame(j, m[:end], start)
		}
	}
	return worked
}

// sendFrame changes and sends the frame in b[start:]. The bytes before it are room to grow into.
func (c *copier) sendFrame(j *job, b []byte, start int) {
	var header [hdr.EthernetLen]byte
	link, s := header[:], &c.frames
	if c.bareIP.Load() {
		link, s = nil, &c.packets
	}
	ip := hdr.IP(b[start+copy(link, b[start:]):])
	if len(ip) == 0 {
		return
	}
	if parsed, err := hdr.ParseIP(ip, ip.EtherType()); err == nil && len(parsed) == len(ip) {
		ip = j.apply(b, ip)
	}
	frame := b[len(b)-len(ip)-len(link):]
	copy(frame, link)

	var protocol [2]byte
	be.PutUint16(protocol[:], uint16(ip.EtherType()))
	c.to.Family, c.to.Protocol = unix.AF_PACKET, native.Uint16(protocol[:])
	s.set(unix.SO_MARK, &s.mark, j.mark)
	s.set(unix.SO_PRIORITY, &s.priority, j.priority)
	sendTo(s.fd, frame, &c.to) // it fails only as the packet itself would have, at the qdisc or a link that is down
}

// apply changes the packet that b ends with, and returns it.
func (e *edit) apply(b []byte, ip hdr.IP) hdr.IP {
	e.setTrafficClass(ip)
	for range e.strip {
		if option := firstOption(ip); option != (hdr.Option{}) && option.Present(ip) {
			ip, _, _ = option.Strip(ip)
		}
	}
	if e.quotes != (hdr.Option{}) {
		e.quotes.CorrectTooBig(ip)
	}
	if n := e.insert.Len(ip); e.insert != (hdr.Option{}) && e.insert.Fits(ip) {
		ip = e.insert.Insert(b[len(b)-len(ip)-n:], n, e.stamp)
	}
	return ip
}

// firstOption returns the type of a packet's first option, as a carrier for either version of IP.
func firstOption(ip hdr.IP) hdr.Option {
	at := hdr.IPv6Len + 2
	switch {
	case !ip.HasOptions():
		return hdr.Option{}
	case ip.Is4():
		at = hdr.IPv4Len
	}
	return hdr.Option{IPv4: ip[at], IPv6: ip[at]}
}

func (s *packetSocket) set(option int, current *uint32, value uint32) {
	if *current != value && unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, option, int(int32(value))) == nil {
		*current = value
	}
}
