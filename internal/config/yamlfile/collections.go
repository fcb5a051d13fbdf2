package yamlfile

import (
	"fmt"
	"iter"
	"slices"
	"strings"
)

// Len returns the number of items in a list. A lone value is a list of one.
func (v Value) Len() int {
	if _, lone := v.scalar(); lone {
		return 1
	}
	if v.is(list) {
		return len(v.node.children)
	}
	return 0
}

// List yields the items of a list. It stops at any complaint, so that a wrong
// file is refused at once.
func (v Value) List() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		if v.is(mapping) {
			v.Fail(`expected a list; start each item with "- "`)
		}
		for i := range v.Len() {
			if v.file.err != nil || !yield(v.item(i)) {
				return
			}
		}
	}
}

// UpTo is List for one that may have at most so many items. A longer one is refused
// before it is decoded, since an alias of three bytes may stand for a port with all
// of its rules.
func (v Value) UpTo(most int, what string) iter.Seq[Value] {
	if v.Len() > most {
		v.Fail("%d %s; list at most %d", v.Len(), what, most)
	}
	return v.List()
}

func (v *Value) item(index int) Value {
	item := Value{file: v.file, parent: v, index: index, line: v.line}
	switch {
	case index >= v.Len():
	case v.is(list):
		item.node = v.node.children[index]
		item.line = int(item.node.line)
	default:
		return *v
	}
	return item.resolved().withOverrides()
}

// Renumber makes [File.Fail] find an item of a list under another index: the one
// that it has in a decoded list that leaves some items out.
func (v Value) Renumber(item Value, index int) {
	v.file.renumbered[fmt.Sprintf("%s[%d]", v.setting(), index)] = item
}

// Has reports whether the value is a mapping with a key.
func (v Value) Has(key string) bool {
	found, _ := v.node.find(key)
	return found != nil
}

// A Map is a mapping whose keys have been checked.
type Map struct{ *Value }

// Map returns a mapping, and complains of any key but the given ones.
func (v Value) Map(keys ...string) Map {
	if v.file.onMap != nil {
		v.file.onMap(v.setting(), slices.Clone(keys))
	}
	m := Map{&v}
	m.check(v, keys)
	return m
}

// check looks at the keys of m, or of a mapping that it merges with "<<".
func (m Map) check(part Value, keys []string) {
	if part.Present() && !part.is(null) && !part.is(mapping) {
		part.Fail("expected a mapping with keys from: %s", strings.Join(keys, ", "))
	}
	for key, value := range part.node.entries {
		switch {
		case m.file.err != nil:
			return
		case key.kind == mergeKey:
			m.checkMerged(Value{file: m.file, parent: m.Value, key: key.text, line: int(key.line), node: value}.resolved(), keys)
		case key.kind != scalar || !slices.Contains(keys, key.text):
			unknown := *m.Value
			unknown.node, unknown.line = key, int(key.line)
			unknown.resolved().Fail("unknown key; %s", Suggest(key.text, keys))
		}
	}
}

func (m Map) checkMerged(merged Value, keys []string) {
	if !merged.is(list) {
		m.check(merged, keys)
		return
	}
	for source := range merged.List() {
		m.check(source, keys)
	}
}

// Get returns the value of a key.
func (m Map) Get(key string) Value {
	v := Value{file: m.file, parent: m.Value, key: key, line: m.line}
	if found, value := m.node.find(key); found != nil {
		v.line, v.node = int(found.line), value
	}
	return v.resolved().withOverrides()
}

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
		return "use one of " + strings.Join(choices[:mostListed], ", ") + ", ..."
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
