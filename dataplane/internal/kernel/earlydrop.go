//go:build linux

package kernel

import (
	"errors"
	"io"
	"math"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/nft"
	"github.com/prorata-router/prorata/internal/linux"
)

// addEarlyDrop makes nftables drop the kernel's copy of a port's IPv4 transit packets
// before they are routed. The blackhole rule would drop them anyway, but the kernel makes
// and frees a route for each packet that reaches it, which costs a tenth of the packet
// rate. This is only safe if no other "ip rule" can take precedence over the blackhole
// rule. In nft's syntax:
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
func (k *Kernel) addEarlyDrop(name string) (io.Closer, error) {
	// Through a bridge or a VRF, the hook sees packets that the rule does not.
	link, err := k.netlink.LinkByName(name)
	if err != nil || link.Attrs().MasterIndex != 0 || link.Type() != "veth" && link.Type() != "device" {
		return nil, errors.Join(err, errors.New("not a plain interface"))
	}

	owner, err := nft.Open()
	if err != nil {
		return nil, err
	}
	if err := owner.Replace(nft.Table{Family: unix.NFPROTO_IPV4, Name: linux.TablePrefix + name, Owned: true, Chains: []nft.Chain{{
		Name: "transit",
		Hook: nft.Hook{Number: unix.NF_INET_PRE_ROUTING, Priority: math.MaxInt32 - 1},
		Rules: []nft.Rule{nft.NewRule(
			nft.Meta(expr.MetaKeyIIFNAME).Is(nft.Name(name)...), nft.DestinationType().Is(nft.Number(unix.RTN_UNICAST)...), nft.Drop(),
		)},
	}}}); err != nil {
		return nil, errors.Join(err, owner.Close())
	}
	return owner, nil
}
