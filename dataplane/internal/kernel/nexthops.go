//go:build linux

package kernel

import (
	"errors"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// readNexthops returns the attributes of each nexthop object, by its id.
func (k *Kernel) readNexthops() (map[int][]byte, error) {
	var header [8]byte // struct nhmsg
	nexthops := map[int][]byte{}
	err := k.walk(unix.RTM_GETNEXTHOP, header[:], func(message []byte) {
		attrs := slices.Clone(message[len(header):])
		nexthops[integer(attribute(attrs, unix.NHA_ID))] = attrs
	})
	if errors.Is(err, unix.EOPNOTSUPP) { // before Linux 5.3
		err = nil
	}
	return nexthops, err
}

// addNexthop adds the paths of a nexthop object, which may be a group of others.
func (r *routeReader) addNexthop(id int) {
	add := func(id, weight int) {
		attrs := r.nexthops[id]
		if index := attribute(attrs, unix.NHA_OIF); index != nil {
			gateway, _ := netip.AddrFromSlice(attribute(attrs, unix.NHA_GATEWAY))
			r.addPath(integer(index), gateway, weight, attribute(attrs, unix.NHA_ENCAP) != nil)
		}
	}
	add(id, 1)

	const memberLen = 8 // struct nexthop_grp
	for group := attribute(r.nexthops[id], unix.NHA_GROUP); len(group) >= memberLen; group = group[memberLen:] {
		add(integer(group), 1+int(group[4])+int(group[5])<<8)
	}
}
