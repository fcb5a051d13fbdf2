package yamlfile

import (
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v4"
)

// A node is a value of the document, with its aliases and merges resolved.
type node struct {
	kind     kind
	line     int
	key      string  // of an entry in a mapping
	text     string  // of a scalar
	children []*node // the items of a list, or the entries of a mapping

	items, bytes int // the size that it would have with its aliases written out
}

type kind uint8

const (
	absent kind = iota
	null
	scalar
	list
	mapping
)

// find returns a mapping's entry for a key, or else an absent node on the mapping's line.
func (n node) find(key string) node {
	if i := slices.IndexFunc(n.children, func(entry *node) bool { return entry.key == key }); i >= 0 {
		return *n.children[i]
	}
	return node{key: key, line: n.line}
}

// build converts the library's node. Tags are ignored, since each setting knows its own type.
func (p *parser) build(from *yaml.Node) *node {
	n := &node{}
	switch {
	case p.err != nil:
	case from.Kind == yaml.AliasNode:
		// An anchor is recorded at the end of its value, so nothing can contain itself.
		if *n = p.anchors[from.Value]; n.kind == absent {
			p.fail(from.Line, "*"+unescape(from.Value), noAnchor)
		}
	case from.Kind == yaml.MappingNode:
		p.buildMapping(n, from.Content)
	case from.Kind == yaml.SequenceNode:
		n.kind = list
		for _, item := range from.Content {
			item := p.build(item)
			n.children, n.items, n.bytes = append(n.children, item), n.items+item.items+1, n.bytes+item.bytes
		}
	case from.Style&^yaml.TaggedStyle != 0: // in quotes, or after "|" or ">"
		n.kind, n.text = scalar, unescape(from.Value)
	case slices.Contains([]string{"", "~", "null", "Null", "NULL"}, from.Value):
		n.kind = null
	default:
		n.kind, n.text = scalar, unescape(strings.ReplaceAll(from.Value, "\t", ""))
	}
	n.line, n.bytes = from.Line, max(n.bytes, len(n.text))
	p.check(n)
	if from.Anchor != "" {
		p.anchors[from.Anchor] = *n
	}
	return n
}

// buildMapping takes keys and values in turn. A mapping's own entries win over
// those that it merges with "<<", and an earlier merge wins over a later one.
func (p *parser) buildMapping(n *node, content []*yaml.Node) {
	n.kind = mapping
	var merged []*node
	seen, previous := map[string]bool{}, ""
	for pair := range slices.Chunk(content, 2) {
		key, entry := p.build(pair[0]), p.build(pair[1])
		switch number := previous + "," + key.text; {
		case entry.kind == null && commaInNumber.MatchString(number) && !strings.Contains(previous, ","):
			p.fail(key.line, number, ambiguousComma) // YAML reads "{loss: 1,5}" as a loss of 1 and a key 5
		case key.kind != scalar:
			p.fail(key.line, strings.TrimSpace(p.source(key.line)), notYAML+"a key is missing; check the colons, dashes and question marks")
		case strings.Contains(key.text, ":"):
			p.fail(key.line, key.text, notYAML+noSpace)
		case seen[key.text]:
			p.fail(key.line, strings.TrimSpace(p.source(key.line)), notYAML+"mapping key %q already defined; remove one of the two", key.text)
		}
		seen[key.text], previous = true, entry.text
		entry.key, entry.line = key.text, key.line
		n.items, n.bytes = n.items+entry.items, n.bytes+entry.bytes+key.bytes+1

		switch {
		case key.text != "<<" || pair[0].Style&^yaml.TaggedStyle != 0:
			n.children = append(n.children, entry)
		case entry.kind == list:
			merged = entry.children
		default:
			merged, n.items = []*node{entry}, n.items+1
		}
	}
	for _, source := range merged {
		if source.kind != mapping && source.kind != null {
			p.fail(source.line, "", `"<<" merges only mappings; give it an alias of one, as in "<<: *port"`)
		}
		for _, entry := range source.children {
			if !seen[entry.key] {
				seen[entry.key], n.children = true, append(n.children, entry)
			}
		}
	}
}

// check refuses a value that breaks a limit, or that is in a legacy code page.
func (p *parser) check(n *node) {
	switch {
	case n.items > maxExpandedItems:
		p.fail(n.line, "", "the file has more than %d list items and merges with its aliases written out; repeat less", maxExpandedItems)
	case n.bytes > maxExpandedBytes:
		p.fail(n.line, "", "the file is larger than %d MiB with its aliases written out; repeat less", maxExpandedBytes>>20)
	case len(n.text) > maxValueLength:
		p.fail(n.line, "", "a value is longer than %d KiB; check the quotes and the indentation", maxValueLength>>10)
	case strings.ContainsRune(n.text, utf8.RuneError):
		p.fail(n.line, n.text, "not UTF-8; save the file as UTF-8")
	}
}
