//go:build linux

package survey

import (
	"encoding/binary"

	"github.com/google/nftables"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// A chain is an nftables chain.
type chain struct {
	table   nftables.Table
	name    string
	hook    uint32
	devices []string
	active  bool // it is on a hook, and has rules or drops by default
}

func decodeChain(family byte, attrs []byte) chain {
	const accept = 1 // NF_ACCEPT

	c := chain{table: nftables.Table{Family: nftables.TableFamily(family)}}
	d, err := netlink.NewAttributeDecoder(attrs)
	if err != nil {
		return c
	}
	d.ByteOrder = binary.BigEndian
	var hooked, used bool
	for d.Next() {
		switch d.Type() {
		case unix.NFTA_CHAIN_TABLE:
			c.table.Name = d.String()
		case unix.NFTA_CHAIN_NAME:
			c.name = d.String()
		case unix.NFTA_CHAIN_USE:
			used = used || d.Uint32() > 0
		case unix.NFTA_CHAIN_POLICY:
			used = used || d.Uint32() != accept
		case unix.NFTA_CHAIN_HOOK:
			hooked = true
			d.Nested(c.decodeHook)
		}
	}
	c.active = hooked && used
	return c
}

func (c *chain) decodeHook(d *netlink.AttributeDecoder) error {
	const devices = 4 // NFTA_HOOK_DEVS
	for d.Next() {
		switch d.Type() {
		case unix.NFTA_HOOK_HOOKNUM:
			c.hook = d.Uint32()
		case unix.NFTA_HOOK_DEV:
			c.devices = append(c.devices, d.String())
		case devices:
			d.Nested(func(list *netlink.AttributeDecoder) error {
				for list.Next() {
					c.devices = append(c.devices, list.String())
				}
				return nil
			})
		}
	}
	return nil
}
