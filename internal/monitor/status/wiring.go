package status

// An end is one side of a link.
type end struct{ node, port string }

// A wiring maps a lab's namespaces onto the nodes and links of its scenario.
type wiring struct {
	links  []Link
	peers  map[end]end
	owners map[string]end // by a shaper's or an endpoint's name: the owner's port that leads to it
}

func newWiring(nodes []Node, links []Link) wiring {
	w := wiring{links: links, peers: map[end]end{}, owners: map[string]end{}}
	for _, link := range links {
		from, to := end{link.From, link.FromPort}, end{link.To, link.ToPort}
		w.peers[from], w.peers[to] = to, from
	}
	for _, node := range nodes {
		for near, far := range w.peers {
			if near.node == node.Name && far.node == node.Owner {
				w.owners[node.Name] = far
			}
		}
	}
	return w
}

// shown returns the end of a link as the user knows it.
func (w wiring) shown(e end) end {
	if owner, ok := w.owners[e.node]; ok {
		return owner
	}
	return e
}

// scenarioLinks leaves out the links between the parts of one node.
func (w wiring) scenarioLinks() (links []Link) {
	for _, link := range w.links {
		if from, to := w.shown(end{link.From, link.FromPort}), w.shown(end{link.To, link.ToPort}); from != to {
			links = append(links, Link{From: from.node, FromPort: from.port, To: to.node, ToPort: to.port})
		}
	}
	return links
}
