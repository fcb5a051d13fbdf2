//go:build linux

package lab

import (
	"cmp"
	"log/slog"

	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// followLinks does the job of a routing protocol until the network is closed. When an
// event or a user takes an interface down, the routes go round its link. When it comes up
// again, it gets back what Linux took from it.
func (n *Network) followLinks() error {
	for _, node := range n.Nodes {
		stop, err := node.WatchInterfaces(func(i *namespaces.Interface, up bool) {
			if err := n.interfaceChanged(i, up); err != nil {
				slog.Warn("cannot follow a change of an interface", "node", node.Name, "interface", i.Name(), "error", err)
			}
		})
		if err != nil {
			return err
		}
		n.stopWatching = append(n.stopWatching, stop)
	}
	return nil
}

func (n *Network) interfaceChanged(i *namespaces.Interface, up bool) (err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if wasUp := !n.down[i]; up == wasUp {
		return nil // something else has changed, such as its MTU
	}

	if up {
		delete(n.down, i)
		err = i.Restore()
	} else {
		n.down[i], n.anyWentDown = true, true
	}
	return cmp.Or(err, n.route())
}

// linksHaveGoneDown reports whether any link has been down since the network was built.
func (n *Network) linksHaveGoneDown() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.anyWentDown
}
