//go:build linux

package kernel

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/internal/linux"
)

func (m *Mirror) watchIPsec() (err error) {
	const expiries, policies = 2, 4 // XFRMNLGRP_*

	m.ipsecNotifications, err = subscribe(unix.NETLINK_XFRM, nil, expiries, policies)
	if lacksIPsec(err) {
		return nil
	} else if err != nil {
		return fmt.Errorf("follow the IPsec policies: %w", err)
	}
	return m.refreshIPsec()
}

// lacksIPsec reports whether an error from its netlink socket says that the kernel has no IPsec.
func lacksIPsec(err error) bool {
	return errors.Is(err, unix.EPROTONOSUPPORT) || errors.Is(err, unix.EPFNOSUPPORT)
}

func (m *Mirror) followIPsec() {
	for {
		if _, err := m.ipsecNotifications.read(func(unix.NlMsghdr, []byte) {}); errors.Is(err, errInterrupted) {
			return
		}
		for err := m.Within(m.refreshIPsec); err != nil; err = m.Within(m.refreshIPsec) {
			m.ipsecError.Store(new(err))
			if m.log.Error("forwarding by the old IPsec policies", "error", err); !m.pause(retryInterval) {
				return
			}
		}
		m.ipsecError.Store(nil)
	}
}

func (m *Mirror) refreshIPsec() error {
	ipsec, err := ReadIPsec()
	if err == nil {
		m.publish(func(table *fib.Table) { table.IPsec = ipsec })
	}
	return err
}

// ReadIPsec returns the policies of the calling thread's namespace that can apply to a
// forwarded packet with no mark. It leaves out those of xfrm interfaces, which apply only
// to packets routed to such an interface.
//
// It parses the messages itself, because the netlink library mistakes 2001:db8::/32 for
// IPv4.
func ReadIPsec() (ipsec fib.IPsec, err error) {
	const out, forward, allow = 1, 2, 0 // XFRM_POLICY_*

	messages, err := linux.Dump(func() ([][]byte, error) {
		request := nl.NewNetlinkRequest(nl.XFRM_MSG_GETPOLICY, unix.NLM_F_DUMP)
		return request.Execute(unix.NETLINK_XFRM, nl.XFRM_MSG_NEWPOLICY)
	})
	if errors.Is(err, unix.EOPNOTSUPP) {
		return fib.IPsec{Hidden: true}, nil
	} else if err != nil && !lacksIPsec(err) {
		return ipsec, fmt.Errorf("read the IPsec policies: %w", err)
	}
	slices.SortStableFunc(messages, func(a, b []byte) int {
		return cmp.Compare(policyInfo(a).Priority, policyInfo(b).Priority)
	})

	for _, message := range messages {
		info, attrs := policyInfo(message), message[policyInfoLen():]
		if integer(attribute(attrs, nl.XFRMA_IF_ID)) != 0 || integer(attribute(attrs, nl.XFRMA_MARK)) != 0 {
			continue
		}
		s := &info.Sel
		policy := fib.Policy{
			From: selectorPrefix(s.Saddr, s.PrefixlenS, s.Family), To: selectorPrefix(s.Daddr, s.PrefixlenD, s.Family), Protocol: s.Proto,
			FromPort: fib.PortSelector{Value: nl.Swap16(s.Sport), Mask: nl.Swap16(s.SportMask)},
			ToPort:   fib.PortSelector{Value: nl.Swap16(s.Dport), Mask: nl.Swap16(s.DportMask)},
			Bypass:   info.Action == allow && len(attribute(attrs, nl.XFRMA_TMPL)) == 0,
		}
		switch {
		case policy.Bypass && s.Ifindex != 0: // it holds only on one interface, so it is safer left out
		case info.Dir == out:
			ipsec.Out = append(ipsec.Out, policy)
		case info.Dir == forward:
			ipsec.Forward = append(ipsec.Forward, policy)
		}
	}
	return ipsec, nil
}

// policyInfoLen returns the size of struct xfrm_userpolicy_info. It ends in padding, except
// on 386, where C aligns a 64-bit number to four bytes.
func policyInfoLen() int {
	if runtime.GOARCH == "386" {
		return nl.SizeofXfrmUserpolicyInfo - 4
	}
	return nl.SizeofXfrmUserpolicyInfo
}

func policyInfo(message []byte) *nl.XfrmUserpolicyInfo {
	padded := make([]byte, nl.SizeofXfrmUserpolicyInfo)
	copy(padded, message[:policyInfoLen()])
	return nl.DeserializeXfrmUserpolicyInfo(padded)
}

func selectorPrefix(address nl.XfrmAddress, bits uint8, family uint16) netip.Prefix {
	if family == unix.AF_INET {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte(address[:])), int(bits))
	}
	return netip.PrefixFrom(netip.AddrFrom16(address), int(bits))
}
