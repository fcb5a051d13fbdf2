package yamlfile

import (
	"fmt"

	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/token"
)

// A node is what is kept of the parser's tree, which is ten times the size.
type node struct {
	kind     kind
	line     int32
	text     string  // of a scalar, or the name of an anchor or alias
	children []*node // a list's items, a mapping's keys and values in turn, or an anchor's value
}

type kind uint8

const (
	null kind = iota
	scalar
	mergeKey // "<<"
	list
	mapping
	anchor // none is left after an expansion
	alias  // those that are left have no anchor
)

// batches holds the items of lists that are parsed already, by the token that
// stands in for them.
type batches map[*token.Token][]*node

// convert returns the node for a part of the parser's tree. Tags are ignored,
// since each setting knows its own type.
func (b batches) convert(from ast.Node) *node {
	n := &node{line: int32(from.GetToken().Position.Line)}
	switch from := from.(type) {
	case *ast.NullNode:
	case *ast.TagNode:
		return b.convert(from.Value)
	case *ast.MappingKeyNode:
		return b.convert(from.Value)
	case *ast.AnchorNode:
		n.kind, n.text, n.children = anchor, from.Name.GetToken().Value, []*node{b.convert(from.Value)}
	case *ast.AliasNode:
		n.kind, n.text = alias, from.Value.GetToken().Value
	case *ast.MergeKeyNode:
		n.kind, n.text = mergeKey, "<<"
	case *ast.LiteralNode:
		n.kind, n.text = scalar, from.Value.Value
	case *ast.SequenceNode:
		n.kind = list
		for _, item := range from.Values {
			if items, ok := b[item.GetToken()]; ok {
				n.children = append(n.children, items...)
				delete(b, item.GetToken())
			} else {
				n.children = append(n.children, b.convert(item))
			}
		}
	case *ast.MappingNode:
		n.kind, n.children = mapping, make([]*node, 0, 2*len(from.Values))
		for _, entry := range from.Values {
			n.children = append(n.children, b.convert(entry.Key), b.convert(entry.Value))
		}
	default:
		n.kind, n.text = scalar, from.GetToken().Value
	}
	return n
}

// entries yields the keys and values that a mapping has of its own.
func (n *node) entries(yield func(key, value *node) bool) {
	if n == nil || n.kind != mapping {
		return
	}
	for i := 0; i < len(n.children); i += 2 {
		if !yield(n.children[i], n.children[i+1]) {
			return
		}
	}
}

// find returns an entry of a mapping, or else of the first that has it of those
// that it merges.
func (n *node) find(name string) (key, value *node) {
	var merged []*node
	for key, value := range n.entries {
		switch {
		case key.kind == mergeKey && value.kind == list:
			merged = value.children
		case key.kind == mergeKey:
			merged = []*node{value}
		case key.text == name:
			return key, value
		}
	}
	for _, source := range merged {
		if key, value := source.find(name); key != nil {
			return key, value
		}
	}
	return nil, nil
}

// An extent is the size of a value with its aliases written out.
type extent struct {
	items int // of lists, and merges: what a decoder loops over
	bytes int
}

// An expansion gives each alias the value of the latest anchor of its name, and
// measures the document as it goes.
type expansion struct {
	anchors map[string]anchored
	total   extent
}

type anchored struct {
	value *node
	size  extent
}

func (e *expansion) expand(n *node) *Error {
	before := e.total
	for _, child := range n.children { // first, so that nothing can contain itself
		if err := e.expand(child); err != nil {
			return err
		}
	}

	switch n.kind {
	case anchor:
		e.anchors[n.text] = anchored{n, extent{e.total.items - before.items, e.total.bytes - before.bytes}}
		n.become(n.children[0])
	case alias:
		if target, ok := e.anchors[n.text]; ok {
			n.become(target.value)
			e.total.items += target.size.items
			e.total.bytes += target.size.bytes
		}
	case list:
		e.total.items += len(n.children)
	case mergeKey:
		e.total.items++
	case null, scalar, mapping:
		e.total.bytes += len(n.text)
	}

	const remedy = " with its aliases written out; repeat less"
	switch {
	case e.total.items > maxExpandedItems:
		return &Error{Line: int(n.line), Problem: fmt.Sprintf("the file has more than %d list items and merges"+remedy, maxExpandedItems)}
	case e.total.bytes > maxExpandedBytes:
		return &Error{Line: int(n.line), Problem: fmt.Sprintf("the file is larger than %d MiB"+remedy, maxExpandedBytes>>20)}
	}
	return nil
}

// become takes the value of another node, and keeps its own line.
func (n *node) become(other *node) {
	n.kind, n.text, n.children = other.kind, other.text, other.children
}
