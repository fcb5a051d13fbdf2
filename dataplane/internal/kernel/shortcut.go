//go:build linux

package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// addShortcut has nftables drop the kernel's copy of a port's IPv4 transit packets,
// just before the blackhole rule would, so that rule must be the first that they meet.
// The kernel makes and frees a route for each packet that gets as far as the rule,
// which takes a tenth off the packet rate. In nft's words:
//
//	table ip prorata-PORT {
//		flags owner
//		chain transit {
//			type filter hook prerouting priority 2147483646
//			iifname PORT fib daddr type unicast drop
//		}
//	}
//
// The table lasts as long as the socket that made it, which is returned.
func (k *Kernel) addShortcut(name string) (io.Closer, error) {
	// Through a bridge or a VRF, the hook sees packets that the rule does not.
	link, err := k.netlink.LinkByName(name)
	if err != nil || link.Attrs().MasterIndex != 0 || link.Type() != "veth" && link.Type() != "device" {
		return nil, errors.Join(err, errors.New("not a plain interface"))
	}

	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_NETFILTER)
	if err != nil {
		return nil, err
	}
	socket := os.NewFile(uintptr(fd), "nftables")
	if _, err = socket.Write(shortcutBatch(name)); err == nil {
		err = refusal(fd)
	}
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	return socket, nil
}

// refusal returns the kernel's first error. It answers within the write, and only to complain.
func refusal(fd int) error {
	answer := make([]byte, 4096)
	n, _, err := unix.Recvfrom(fd, answer, unix.MSG_DONTWAIT)
	switch {
	case errors.Is(err, unix.EAGAIN):
		return nil
	case err == nil && n >= unix.NLMSG_HDRLEN+4:
		err = syscall.Errno(-int32(binary.NativeEndian.Uint32(answer[unix.NLMSG_HDRLEN:])))
	}
	return fmt.Errorf("add an nftables rule: %w", err)
}

func shortcutBatch(name string) (batch []byte) {
	const (
		ownedBySocket = 2 // NFT_TABLE_F_OWNER, which an old kernel refuses
		drop          = 0 // NF_DROP
		chain         = "transit"
	)
	table := "prorata-" + name
	add := func(kind int, family, subsystem byte, attrs ...*nl.RtAttr) {
		request := nl.NewNetlinkRequest(kind, unix.NLM_F_CREATE)
		request.AddData(&nl.Nfgenmsg{NfgenFamily: family, ResId: nl.Swap16(uint16(subsystem))})
		for _, attr := range attrs {
			request.AddData(attr)
		}
		batch = append(batch, request.Serialize()...)
	}
	const nftables = unix.NFNL_SUBSYS_NFTABLES

	add(unix.NFNL_MSG_BATCH_BEGIN, unix.AF_UNSPEC, nftables)
	add(nftables<<8|unix.NFT_MSG_NEWTABLE, unix.NFPROTO_IPV4, 0, text(unix.NFTA_TABLE_NAME, table), number(unix.NFTA_TABLE_FLAGS, ownedBySocket))
	add(nftables<<8|unix.NFT_MSG_NEWCHAIN, unix.NFPROTO_IPV4, 0,
		text(unix.NFTA_CHAIN_TABLE, table), text(unix.NFTA_CHAIN_NAME, chain), text(unix.NFTA_CHAIN_TYPE, "filter"),
		nested(unix.NFTA_CHAIN_HOOK, number(unix.NFTA_HOOK_HOOKNUM, unix.NF_INET_PRE_ROUTING), number(unix.NFTA_HOOK_PRIORITY, math.MaxInt32-1)))
	add(nftables<<8|unix.NFT_MSG_NEWRULE, unix.NFPROTO_IPV4, 0,
		text(unix.NFTA_RULE_TABLE, table), text(unix.NFTA_RULE_CHAIN, chain),
		nested(unix.NFTA_RULE_EXPRESSIONS,
			expression("meta", number(unix.NFTA_META_DREG, unix.NFT_REG_1), number(unix.NFTA_META_KEY, unix.NFT_META_IIFNAME)),
			equals(append([]byte(name), make([]byte, unix.IFNAMSIZ-len(name))...)),
			expression("fib", number(unix.NFTA_FIB_DREG, unix.NFT_REG_1),
				number(unix.NFTA_FIB_RESULT, unix.NFT_FIB_RESULT_ADDRTYPE), number(unix.NFTA_FIB_FLAGS, unix.NFTA_FIB_F_DADDR)),
			equals(binary.NativeEndian.AppendUint32(nil, unix.RTN_UNICAST)),
			expression("immediate", number(unix.NFTA_IMMEDIATE_DREG, unix.NFT_REG_VERDICT),
				nested(unix.NFTA_IMMEDIATE_DATA, nested(unix.NFTA_DATA_VERDICT, number(unix.NFTA_VERDICT_CODE, drop))))))
	add(unix.NFNL_MSG_BATCH_END, unix.AF_UNSPEC, nftables)
	return batch
}

func expression(name string, attrs ...*nl.RtAttr) *nl.RtAttr {
	return nested(unix.NFTA_LIST_ELEM, text(unix.NFTA_EXPR_NAME, name), nested(unix.NFTA_EXPR_DATA, attrs...))
}

// equals ends the rule unless the expression before it gave this value.
func equals(value []byte) *nl.RtAttr {
	return expression("cmp", number(unix.NFTA_CMP_SREG, unix.NFT_REG_1), number(unix.NFTA_CMP_OP, unix.NFT_CMP_EQ),
		nested(unix.NFTA_CMP_DATA, nl.NewRtAttr(unix.NFTA_DATA_VALUE, value)))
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
