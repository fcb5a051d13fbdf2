//go:build linux

package kernel

import (
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/linux"
)

// Claim keeps the kernel from forwarding, or answering with errors, the
// packets that arrive on a port: a packet socket gets only a copy of each.
//
// It adds the rule "iif PORT blackhole" right after the lookup of local
// addresses. Switching forwarding off instead would stop IPv6 on every
// interface, leave the kernel sending IPv6 errors, need a writable /proc/sys,
// and forget the old setting in a crash. A rule left by a crash is taken over,
// and removed, by the next run.
func (k *Kernel) Claim(name string) (release func() error, err error) {
	lock, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: linux.PortLock(name)})
	if errors.Is(err, unix.EADDRINUSE) {
		return nil, errors.New("another prorata is forwarding on it (stop that one first)")
	}
	if err != nil {
		return nil, fmt.Errorf("lock the port: %w", err)
	}

	var rules []*netlink.Rule
	undo := func() error {
		var errs []error
		for _, rule := range rules {
			if err := k.netlink.RuleDel(rule); err != nil && !errors.Is(err, unix.ENOENT) {
				errs = append(errs, fmt.Errorf("remove routing rule: %w", err))
			}
		}
		return errors.Join(append(errs, lock.Close())...)
	}

	for _, family := range []int{unix.AF_INET, unix.AF_INET6} {
		switch rule, err := k.addBlackhole(name, family); {
		case err == nil:
			rules = append(rules, rule)
		case errors.Is(err, unix.EAFNOSUPPORT) && family == unix.AF_INET6:
			k.log.Warn("the kernel has no IPv6 routing rules; keep its IPv6 forwarding off", "port", name)
		case errors.Is(err, unix.EPERM):
			return nil, errors.Join(fmt.Errorf(`add routing rule: %w (needs CAP_NET_ADMIN: run as root, or try "prorata demo")`, err), undo())
		default:
			return nil, errors.Join(fmt.Errorf("add routing rule: %w", err), undo())
		}
	}

	shortcut, err := k.addShortcut(name)
	if err != nil {
		k.log.Debug("the kernel's copies of transit packets will go as far as the routing rule", "port", name, "reason", err)
		return undo, nil
	}
	return func() error { return errors.Join(shortcut.Close(), undo()) }, nil
}

func (k *Kernel) addBlackhole(name string, family int) (*netlink.Rule, error) {
	rules, err := k.rules(family)
	if err != nil {
		return nil, err
	}
	rule := netlink.NewRule()
	rule.Family, rule.IifName, rule.Type, rule.Protocol = family, name, unix.FR_ACT_BLACKHOLE, linux.RuleProtocol

	// With the local lookup's own priority, it goes right behind that, and
	// ahead of any rule added later without one.
	local := slices.IndexFunc(rules, func(r netlink.Rule) bool { return r.Table == unix.RT_TABLE_LOCAL })
	rule.Priority = 0
	if local >= 0 {
		rule.Priority = max(rules[local].Priority, 0)
	}
	for i, other := range rules {
		if i != local && other.Priority <= rule.Priority && other.Protocol != linux.RuleProtocol {
			k.log.Warn("a routing rule comes before the router's, so the kernel may forward packets a second time",
				"port", name, "rule", other.String(), "remedy", "give it a later priority, or switch kernel forwarding off")
		}
	}

	if err := k.netlink.RuleAdd(rule); err != nil && !errors.Is(err, unix.EEXIST) {
		return nil, err
	}
	return rule, nil
}

func (k *Kernel) rules(family int) ([]netlink.Rule, error) {
	return linux.Dump(func() ([]netlink.Rule, error) { return k.netlink.RuleList(family) })
}
