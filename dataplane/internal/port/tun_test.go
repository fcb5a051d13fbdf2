//go:build linux

package port_test

import (
	"bytes"
	"net/netip"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dataplane/internal/tun"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/lab/labtest"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/microengine"
)

// usedTUN returns a node with a lasting device, tun0, as another program has left it.
func usedTUN(t *testing.T, flags netlink.TuntapFlag, headerLen int) *namespaces.Node {
	t.Helper()
	labtest.Needs(t)
	if err := unix.Access("/dev/net/tun", unix.R_OK|unix.W_OK); err != nil {
		labtest.Lacks(t, "/dev/net/tun: "+err.Error())
	}
	var network namespaces.Network
	t.Cleanup(network.Close)
	node, err := network.Add("a")
	labtest.Check(t, err)

	device := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "tun0"}, Mode: netlink.TUNTAP_MODE_TUN, Flags: flags, Queues: 1}
	labtest.Check(t, node.Do(func() error { return node.Netlink.LinkAdd(device) }))
	labtest.Check(t, unix.IoctlSetPointerInt(int(device.Fds[0].Fd()), unix.TUNSETVNETHDRSZ, headerLen))
	labtest.Check(t, device.Fds[0].Close())

	address, err := netlink.ParseAddr("198.19.0.1/24")
	labtest.Check(t, err)
	labtest.Check(t, node.Netlink.AddrAdd(device, address))
	labtest.Check(t, node.Netlink.LinkSetUp(device))
	return node
}

func TestTUNDeviceThatHadALongerVirtioHeader(t *testing.T) {
	node := usedTUN(t, netlink.TUNTAP_VNET_HDR, 12)
	var device *tun.Port
	labtest.Check(t, node.Do(func() (err error) {
		device, err = tun.Open("tun0", 64)
		return err
	}))
	defer device.Close()
	pool, err := microengine.NewPool[port.Meta](microengine.Stock{Bytes: 2000, Count: 2000})
	labtest.Check(t, err)
	defer pool.Close()

	to, payload := netip.MustParseAddrPort("198.19.0.2:9"), []byte("prorata")
	conn, err := node.Dial(t.Context(), "udp", to.String())
	labtest.Check(t, err)
	defer conn.Close()

	cache, got := pool.NewCache(), make([]*port.Packet, 1)
	labtest.Eventually(t, "the datagram comes", func() bool {
		_, err := conn.Write(payload)
		labtest.Check(t, err)
		return device.Receive(cache, got) == 1 && bytes.HasSuffix(got[0].Bytes(), payload)
	})
	if ip, err := hdr.ParseIP(got[0].Bytes()[hdr.EthernetLen:], hdr.EtherTypeIPv4); err != nil || ip.Destination() != to.Addr() {
		t.Errorf("it came as % x: %v", got[0].Bytes(), err)
	}
}

func TestTUNDeviceWithSeveralQueuesIsRefusedAsSuch(t *testing.T) {
	err := usedTUN(t, netlink.TUNTAP_MULTI_QUEUE, port.VirtioLen).Do(func() error {
		_, err := tun.Open("tun0", 64)
		return err
	})
	if err == nil || !strings.Contains(err.Error(), "multi_queue") {
		t.Errorf("got %v", err)
	}
}
