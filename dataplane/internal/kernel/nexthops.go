//go:build linux

package kernel

import (
	"errors"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
)

const (
	nexthopHeaderLen = 8 // struct nhmsg
	memberLen        = 8 // struct nexthop_grp
)

// readNexthops returns the attributes of each nexthop object, by its id.
func (k *Kernel) readNexthops() (map[int][]byte, error) {
	var header [nexthopHeaderLen]byte
	nexthops := map[int][]byte{}
	err := k.dump(unix.RTM_GETNEXTHOP, header[:], func(message []byte) {
		attrs := slices.Clone(message[len(header):])
		nexthops[integer(attribute(attrs, unix.NHA_ID))] = attrs
	})
	if errors.Is(err, unix.EOPNOTSUPP) { // before Linux 5.3
		err = nil
	}
	return nexthops, err
}

// addNexthop adds the paths of a nexthop object, which may be a group of others.
func (d *routeDecoder) addNexthop(r *route, id int) {
	add := func(id, weight int) {
		attrs := d.nexthops[id]
		if index := attribute(attrs, unix.NHA_OIF); index != nil {
			gateway, _ := netip.AddrFromSlice(attribute(attrs, unix.NHA_GATEWAY))
			d.addPath(r, integer(index), fib.Path{Gateway: gateway, Weight: weight}, attribute(attrs, unix.NHA_ENCAP) != nil)
		}
	}
	add(id, 1)

	for group := attribute(d.nexthops[id], unix.NHA_GROUP); len(group) >= memberLen; group = group[memberLen:] {
		add(integer(group), 1+int(group[4])+int(group[5])<<8)
	}
}

func inGroup(attrs []byte, id int) bool {
	for group := attribute(attrs, unix.NHA_GROUP); len(group) >= memberLen; group = group[memberLen:] {
		if integer(group) == id {
			return true
		}
	}
	return false
}
