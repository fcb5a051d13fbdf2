//go:build linux

package nft

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/linux"
)

// Describe returns the kernel's present account of the connection's tables, with their
// chains and rules. It is good only for comparing: it differs once anybody has changed them.
// Call it in the connection's namespace.
func (c *Conn) Describe() (string, error) {
	var description []byte
	for _, t := range c.tables {
		requests := []*nl.NetlinkRequest{
			newRequest(unix.NFT_MSG_GETTABLE, 0, t.Family, text(unix.NFTA_TABLE_NAME, t.Name)),
			newRequest(unix.NFT_MSG_GETRULE, unix.NLM_F_DUMP, t.Family, text(unix.NFTA_RULE_TABLE, t.Name)),
		}
		for _, chain := range t.Chains {
			requests = append(requests, newRequest(unix.NFT_MSG_GETCHAIN, 0, t.Family, text(unix.NFTA_CHAIN_TABLE, t.Name), text(unix.NFTA_CHAIN_NAME, chain.Name)))
		}
		for _, request := range requests {
			messages, err := linux.Dump(func() ([][]byte, error) { return request.Execute(unix.NETLINK_NETFILTER, 0) })
			if err != nil && !errors.Is(err, unix.ENOENT) {
				return "", fmt.Errorf("read nftables: %w", err)
			}
			for _, message := range messages {
				description = append(description, message[nl.SizeofNfgenmsg:]...) // the header counts all changes to the ruleset
			}
		}
	}
	return string(description), nil
}

// Generation returns a value that changes whenever the ruleset of the calling thread's
// namespace does.
func Generation() (string, error) {
	messages, err := newRequest(unix.NFT_MSG_GETGEN, 0, unix.AF_UNSPEC).Execute(unix.NETLINK_NETFILTER, 0)
	if err != nil {
		return "", fmt.Errorf("read nftables: %w", err)
	}
	const withNumber = nl.SizeofNfgenmsg + unix.SizeofNlAttr + 4 // the attributes after it name the thread that asked
	if len(messages) == 0 || len(messages[0]) < withNumber {
		return "", errors.New("read nftables: the kernel gives no generation")
	}
	return string(messages[0][:withNumber]), nil
}
