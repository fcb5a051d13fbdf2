package yamlfile

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Len returns the number of items in a list. A lone value is a list of one.
func (v Value) Len() int {
	switch v.kind {
	case list:
		return len(v.children)
	case scalar:
		return 1
	default:
		return 0
	}
}

// List yields the items of a list. It stops at any complaint, so that a wrong
// file is refused at once.
func (v Value) List() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		if v.kind == mapping {
			v.Fail(`expected a list; start each item with "- "`)
		}
		for i := range v.Len() {
			if v.file.err != nil || !yield(v.item(i)) {
				return
			}
		}
	}
}

// UpTo is like List, but refuses a list of more than most items before it is decoded.
// That bounds the work, since a short alias may stand for a port with all of its rules.
func (v Value) UpTo(most int, what string) iter.Seq[Value] {
	if v.Len() > most {
		v.Fail("%d %s; list at most %d", v.Len(), what, most)
	}
	return v.List()
}

func (v *Value) item(index int) Value {
	item := Value{file: v.file, parent: v, index: index, node: node{line: v.line}}
	if index < v.Len() {
		if v.kind == scalar {
			return *v
		}
		item.node = *v.children[index]
	}
	return item.withOverrides()
}

// Renumber makes [File.Fail] find an item of a list under another index: the one
// that it has in a decoded list that leaves some items out.
func (v Value) Renumber(item Value, index int) {
	v.file.renumbered[fmt.Sprintf("%s[%d]", v.setting(), index)] = item
}

// Has reports whether the value is a mapping with a key.
func (v Value) Has(key string) bool { return v.find(key).kind != absent }

// A Map is a mapping whose keys have been checked.
type Map struct{ *Value }

// Map returns a mapping, and complains of any key but the given ones.
func (v Value) Map(keys ...string) Map {
	if v.file.onMap != nil {
		v.file.onMap(v.setting(), slices.Clone(keys))
	}
	if v.kind == scalar || v.kind == list {
		v.Fail("expected a mapping with keys from: %s", strings.Join(keys, ", "))
	}
	for _, entry := range v.children {
		if v.file.err == nil && !slices.Contains(keys, entry.key) {
			unknown := v
			unknown.text, unknown.line = entry.key, entry.line
			unknown.Fail("unknown key; %s", Suggest(entry.key, keys))
		}
	}
	return Map{&v}
}

// Get returns the value of a key.
func (m Map) Get(key string) Value {
	return Value{file: m.file, parent: m.Value, node: m.find(key)}.withOverrides()
}

// Suggest returns the remedy for a word that is not one of the choices.
func Suggest(word string, choices []string) string {
	const longestSuggested = 64 // the cost of a comparison is the square of the length
	best, bestDistance := "", 3
	for _, choice := range choices {
		if max(len(word), len(choice)) > longestSuggested {
			continue
		}
		if d := levenshtein.ComputeDistance(strings.ToLower(word), strings.ToLower(choice)); d < min(bestDistance, len(choice)) {
			best, bestDistance = choice, d
		}
	}
	if best != "" {
		return fmt.Sprintf("did you mean %q?", best)
	}
	const mostListed = 40 // which is more than there are examples or disciplines
	if len(choices) > mostListed {
		return "use one of " + strings.Join(choices[:mostListed], ", ") + ", ..."
	}
	return "use one of " + strings.Join(choices, ", ")
}
