package yamlfile

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/goccy/go-yaml/ast"
)

// List returns the items of a list. A lone value is a list of one. After a
// complaint every list is empty, so that a wrong file is refused at once.
func (v Value) List() []Value {
	if v.file.err != nil {
		return nil
	}
	if _, ok := v.scalar(); ok {
		v.file.read[v.setting+"[0]"] = v
		return []Value{v}
	}
	switch n := v.node.(type) {
	case nil, *ast.NullNode:
		return nil
	case *ast.SequenceNode:
		items := make([]Value, len(n.Values))
		for i, item := range n.Values {
			items[i] = v.file.value(fmt.Sprintf("%s[%d]", v.setting, i), lineOf(item), item)
			items[i] = v.descend(items[i], step{key: strconv.Itoa(i), name: nameOf(items[i])})
		}
		return items
	default:
		v.Fail(`expected a list; start each item with "- "`)
		return nil
	}
}

// Renumber makes [File.Fail] find an item of a list under another index: the one
// that it has in a decoded list that leaves some items out.
func (v Value) Renumber(item Value, index int) {
	v.file.read[fmt.Sprintf("%s[%d]", v.setting, index)] = item
}

// A Map is a mapping whose keys have been checked.
type Map struct {
	Value
	entries map[string]*ast.MappingValueNode
}

// Map returns a mapping, and complains of any key but the given ones.
func (v Value) Map(keys ...string) Map {
	if v.file.onMap != nil {
		v.file.onMap(v.setting, keys)
	}
	m := Map{Value: v, entries: map[string]*ast.MappingValueNode{}}
	m.collect(v, keys, map[ast.Node]bool{})
	return m
}

// collect adds the entries of a mapping that m lacks, then those of the
// mappings that it merges with "<<".
func (m Map) collect(from Value, keys []string, seen map[ast.Node]bool) {
	if !from.Present() || from.node.Type() == ast.NullType || seen[from.node] {
		return
	}
	seen[from.node] = true
	mapping, ok := from.node.(*ast.MappingNode)
	if !ok {
		from.Fail("expected a mapping with keys from: %s", strings.Join(keys, ", "))
		return
	}

	var merged []Value
	for _, entry := range mapping.Values {
		key := m.file.value(m.child("<<"), lineOf(entry.Key), entry.Key)
		name, _ := key.scalar()
		switch {
		case entry.Key.IsMergeKey():
			source := m.file.value(key.setting, key.line, entry.Value)
			if _, many := source.node.(*ast.SequenceNode); many {
				merged = append(merged, source.List()...)
			} else {
				merged = append(merged, source)
			}
		case !slices.Contains(keys, name):
			key.setting = m.setting
			key.Fail("unknown key; %s", Suggest(name, keys))
			return
		case m.entries[name] == nil:
			m.entries[name] = entry
		}
	}
	for _, source := range merged {
		m.collect(source, keys, seen)
	}
}

// Get returns the value of a key.
func (m Map) Get(key string) Value {
	entry := m.entries[key]
	if entry == nil {
		return m.descend(Value{file: m.file, setting: m.child(key), line: m.line}, step{key: key})
	}
	return m.descend(m.file.value(m.child(key), lineOf(entry.Key), entry.Value), step{key: key})
}

func (m Map) child(key string) string { return strings.TrimPrefix(m.setting+"."+key, ".") }

// Suggest returns the remedy for a word that is not one of the choices.
func Suggest(word string, choices []string) string {
	const longestSuggested = 64 // since the cost is its square
	best, bestDistance := "", 3
	for _, choice := range choices {
		if max(len(word)-len(choice), len(choice)-len(word)) >= bestDistance || len(word) > longestSuggested {
			continue
		}
		if d := editDistance(strings.ToLower(word), strings.ToLower(choice)); d < min(bestDistance, len(choice)) {
			best, bestDistance = choice, d
		}
	}
	if best != "" {
		return fmt.Sprintf("did you mean %q?", best)
	}
	const mostListed = 20
	if len(choices) > mostListed {
		choices = append(choices[:mostListed:mostListed], "...")
	}
	return "use one of " + strings.Join(choices, ", ")
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			cost := diagonal
			if a[i] != b[j] {
				cost = 1 + min(diagonal, row[j], row[j+1])
			}
			diagonal, row[j+1] = row[j+1], cost
		}
	}
	return row[len(b)]
}
