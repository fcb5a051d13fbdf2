//go:build linux

package kernel

import (
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/linux"
)

// Lock stops other routers from opening an interface.
func Lock(name string) (io.Closer, error) {
	lock, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: linux.PortLock(name)})
	switch {
	case errors.Is(err, unix.EADDRINUSE):
		return nil, errors.New("another prorata is forwarding on it (stop that one first)")
	case err != nil:
		return nil, fmt.Errorf("lock the port: %w", err)
	}
	return lock, nil
}

// RemoveStaleRules removes the blackhole rules that a killed router has left behind. It
// keeps those of interfaces that this router has claimed, or that another has locked.
// locked has an entry for each interface that this router has locked, which is true if it
// has claimed it too.
func (k *Kernel) RemoveStaleRules(locked map[string]bool) error {
	var errs []error
	for _, family := range []int{unix.AF_INET, unix.AF_INET6} {
		rules, _ := k.rules(family) // a kernel without rules has none to remove
		for _, found := range rules {
			claimed, ours := locked[found.IifName]
			if found.Protocol != linux.RuleProtocol || claimed {
				continue
			}
			if !ours {
				lock, err := Lock(found.IifName)
				if err != nil {
					continue
				}
				errs = append(errs, lock.Close())
			}
			errs = append(errs, k.netlink.RuleDel(blackhole(found.IifName, family, found.Priority)))
		}
	}
	return errors.Join(errs...)
}

func blackhole(name string, family, priority int) *netlink.Rule {
	rule := netlink.NewRule()
	rule.Family, rule.IifName, rule.Type, rule.Protocol, rule.Priority = family, name, unix.FR_ACT_BLACKHOLE, linux.RuleProtocol, priority
	return rule
}

// Claim stops the kernel from forwarding the packets that arrive on a port, and from
// answering them with errors. A packet socket gets only a copy of each packet, so without
// this both would forward it.
//
// It adds the rule "iif PORT blackhole" right after the lookup of local
// addresses. Switching forwarding off instead would stop IPv6 on every
// interface, leave the kernel sending IPv6 errors, need a writable /proc/sys,
// and forget the old setting in a crash. A rule left by a crash is taken over,
// and removed, by the next run.
//
// kernelGetsCopy says that the kernel receives every transit packet too, as it does with a
// packet socket and not with AF_XDP.
func (k *Kernel) Claim(name string, kernelGetsCopy bool) (release func() error, err error) {
	delete(k.claimWarnings, name)
	var rules []*netlink.Rule
	dropEarly := false
	undo := func() error {
		delete(k.claimRules, name)
		var errs []error
		for _, rule := range rules {
			if err := k.netlink.RuleDel(rule); err != nil && !errors.Is(err, unix.ENOENT) {
				errs = append(errs, fmt.Errorf("remove routing rule: %w", err))
			}
		}
		return errors.Join(errs...)
	}

	for _, family := range []int{unix.AF_INET, unix.AF_INET6} {
		switch rule, first, err := k.addBlackhole(name, family); {
		case err == nil:
			rules = append(rules, rule)
			if family == unix.AF_INET {
				dropEarly = kernelGetsCopy && first
			}
		case errors.Is(err, unix.EAFNOSUPPORT) && family == unix.AF_INET6:
			k.warnOfClaim(name, Warning{"the kernel has no IPv6 routing rules", "keep its IPv6 forwarding off"})
		case errors.Is(err, unix.EPERM):
			return nil, errors.Join(fmt.Errorf(`add routing rule: %w (needs CAP_NET_ADMIN: run as root, or try "prorata demo")`, err), undo())
		default:
			return nil, errors.Join(fmt.Errorf("add routing rule: %w", err), undo())
		}
	}

	k.claimRules[name] = rules
	if !dropEarly {
		return undo, nil
	}
	earlyDrop, err := k.addEarlyDrop(name)
	if err != nil {
		k.log.Debug("the kernel's copies of transit packets will go as far as the routing rule", "port", name, "reason", err)
		return undo, nil
	}
	return func() error { return errors.Join(earlyDrop.Close(), undo()) }, nil
}

// RestoreClaims adds the rules of claims again that another program has removed, as a network
// manager may with all that it does not know.
func (k *Kernel) RestoreClaims() error {
	for name, rules := range k.claimRules {
		for _, rule := range rules {
			switch err := k.netlink.RuleAdd(rule); {
			case err == nil:
				k.log.Warn("another program removed the router's routing rule, so packets may have been forwarded twice; it is restored", "port", name)
			case !errors.Is(err, unix.EEXIST):
				return fmt.Errorf("add routing rule: %w", err)
			}
		}
	}
	return nil
}

// addBlackhole adds the rule for one IP version. first reports whether it is the first rule
// that transit packets meet, and no later rule can be put ahead of it.
func (k *Kernel) addBlackhole(name string, family int) (rule *netlink.Rule, first bool, err error) {
	rules, err := k.rules(family)
	if err != nil {
		return nil, false, err
	}
	// A new rule goes behind those of its priority. So this one follows the local
	// lookup, and with priority 0 none can be put ahead of it later.
	rule = blackhole(name, family, localPriority(rules))
	first = rule.Priority == 0

	for _, other := range rules {
		if other.Priority > rule.Priority || other.Protocol == linux.RuleProtocol && other.IifName == name {
			break
		}
		if linux.IsPolicyRule(other) {
			first = false
			k.warnOfClaim(name, Warning{
				"a routing rule comes before the router's, so the kernel may forward packets a second time: " + other.String(),
				"give it a later priority, or switch kernel forwarding off; then restart the router",
			})
		}
	}

	if err := k.netlink.RuleAdd(rule); err != nil && !errors.Is(err, unix.EEXIST) {
		return nil, false, err
	}
	return rule, first, nil
}

// localPriority returns the priority of the rule that looks up the local table for all
// packets. A rule that selects only some packets counts only if there is no other.
func localPriority(rules []netlink.Rule) (priority int) {
	for _, rule := range rules {
		if rule.Table != unix.RT_TABLE_LOCAL {
			continue
		}
		priority = rule.Priority

		forAll := netlink.NewRule()
		forAll.Family, forAll.Priority, forAll.Table, forAll.Protocol = rule.Family, rule.Priority, rule.Table, rule.Protocol
		if rule == *forAll {
			break
		}
	}
	return priority
}

func (k *Kernel) rules(family int) ([]netlink.Rule, error) {
	return linux.Dump(func() ([]netlink.Rule, error) { return k.netlink.RuleList(family) })
}

// A Warning is a problem that did not keep a claim from being made.
type Warning struct{ Problem, Remedy string }

// ClaimWarnings returns those of the latest Claim of an interface. The two must not be called at once.
func (k *Kernel) ClaimWarnings(name string) []Warning { return k.claimWarnings[name] }

func (k *Kernel) warnOfClaim(name string, w Warning) {
	k.log.Warn(w.Problem, "port", name, "remedy", w.Remedy)
	if k.claimWarnings == nil {
		k.claimWarnings = map[string][]Warning{}
	}
	k.claimWarnings[name] = append(k.claimWarnings[name], w)
}
