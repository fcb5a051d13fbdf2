//go:build linux

package nfqueue

import (
	"encoding/binary"
	"errors"
	"fmt"
	"syscall"

	"golang.org/x/sys/unix"
)

// From linux/netfilter/nfnetlink_queue.h.
const (
	messagePacket  = unix.NFNL_SUBSYS_QUEUE << 8
	messageVerdict = messagePacket + 1
	messageConfig  = messagePacket + 2

	attrPacket         = 1
	attrVerdict        = 2
	attrMark           = 3
	attrInput          = 5
	attrSender         = 9
	attrPayload        = 10
	attrOriginalLength = 13
	attrInfo           = 14
	attrOwner          = 16
	attrPriority       = 21

	infoGSO = 2

	configCommand = 1
	configCopy    = 2
	configLength  = 3
	configMask    = 4
	configFlags   = 5

	commandBind = 1
	copyPacket  = 2

	flagFailOpen = 1
	flagGSO      = 4
	flagOwner    = 8
)

// From linux/netfilter/nfnetlink_log.h.
const (
	messageLogged    = unix.NFNL_SUBSYS_ULOG << 8
	messageLogConfig = messageLogged + 1

	loggedMark    = 2
	loggedOutput  = 5
	loggedPayload = 9

	logThreshold = 5
)

// The verdicts, from linux/netfilter.h. That to queue has the queue's number in its high half.
const (
	verdictDrop   = 0
	verdictAccept = 1
	verdictQueue  = 3
)

const (
	headerLen = unix.NLMSG_HDRLEN + 4 // with struct nfgenmsg

	// maxPayload is the most of a packet that fits in an attribute.
	maxPayload = 0xFFFF - unix.NLA_HDRLEN

	// maxMessage leaves ample room for the attributes around a payload.
	maxMessage = maxPayload + 1<<10
)

// Netlink's own fields are in the machine's byte order, and netfilter's values in the network's.
var (
	native = binary.NativeEndian
	be     = binary.BigEndian
)

// A message is one netlink message from netfilter.
type message []byte

func (m message) kind() uint16 { return native.Uint16(m[4:]) }

// number returns that of the queue or the log group.
func (m message) number() uint16 { return be.Uint16(m[headerLen-2:]) }

// attributes calls each with the type and the value of every attribute.
func (m message) attributes(each func(kind uint16, value []byte) bool) {
	for rest := m[headerLen:min(uint32(len(m)), max(native.Uint32(m), headerLen))]; len(rest) >= unix.NLA_HDRLEN; {
		length := int(native.Uint16(rest))
		if length < unix.NLA_HDRLEN || length > len(rest) || !each(native.Uint16(rest[2:]), rest[unix.NLA_HDRLEN:length]) {
			return
		}
		rest = rest[min(align(length), len(rest)):]
	}
}

func align(n int) int { return (n + unix.NLA_ALIGNTO - 1) &^ (unix.NLA_ALIGNTO - 1) }

// appendHeader starts a message, whose attributes will take so many bytes.
func appendHeader(b []byte, kind, flags, number uint16, attributes int) []byte {
	b = native.AppendUint32(b, uint32(headerLen+attributes))
	b = native.AppendUint16(native.AppendUint16(b, kind), unix.NLM_F_REQUEST|flags)
	b = native.AppendUint64(b, 0) // the sequence number and the sender
	return be.AppendUint16(append(b, unix.AF_UNSPEC, unix.NFNETLINK_V0), number)
}

func appendAttribute(b []byte, kind uint16, value []byte) []byte {
	var padding [unix.NLA_ALIGNTO]byte
	b = native.AppendUint16(native.AppendUint16(b, uint16(unix.NLA_HDRLEN+len(value))), kind)
	return append(append(b, value...), padding[:align(len(value))-len(value)]...)
}

func appendNumber(b []byte, kind uint16, n uint32) []byte {
	return be.AppendUint32(native.AppendUint16(native.AppendUint16(b, unix.NLA_HDRLEN+4), kind), n)
}

// configure sends a request about a queue or a log group, and returns the kernel's answer.
// Nothing else may be arriving on the socket.
func configure(fd int, kind, number uint16, attributes []byte) error {
	if _, err := unix.Write(fd, append(appendHeader(nil, kind, unix.NLM_F_ACK, number, len(attributes)), attributes...)); err != nil {
		return err
	}
	answer := make(message, 256)
	if _, err := unix.Read(fd, answer); err != nil {
		return err
	}
	if answer.kind() != unix.NLMSG_ERROR {
		return errors.New("an unexpected answer")
	}
	if code := int32(native.Uint32(answer[unix.NLMSG_HDRLEN:])); code != 0 {
		return fmt.Errorf("bind number %d: %w", number, syscall.Errno(-code))
	}
	return nil
}
