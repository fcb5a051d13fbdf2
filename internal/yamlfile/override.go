package yamlfile

import (
	"path"
	"slices"
	"strings"

	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/token"
)

// A step is a key of a mapping, or an item of a list by index and by name.
type step struct{ key, name string }

type override struct {
	setting string
	pattern []string
	text    string
	used    bool
}

// With returns an unread copy of the file in which a setting has another value.
//
// The setting is keys joined by dots. An item of a list goes by its index or its
// name, in which * matches anything: "flows.video.rate", "links.*.queue.limit".
func (f *File) With(setting, text string) *File {
	pattern := strings.Split(strings.NewReplacer("[", ".", "]", "").Replace(setting), ".")
	c := newFile(f.name)
	c.aliases = f.aliases
	for _, o := range append(slices.Clone(f.overrides), override{setting: setting, pattern: pattern, text: text}) {
		o.used = false
		c.overrides = append(c.overrides, o)
	}
	c.root = c.value("", 1, f.root.node)
	return c
}

// Unmatched returns an [*Error] for an override that no setting read so far has
// matched.
func (f *File) Unmatched() error {
	for _, o := range f.overrides {
		if !o.used {
			return &Error{File: f.name, Setting: o.setting, Problem: "no such setting; name one like flows.NAME.rate, links.0.queue.limit or classes.NAME.loss"}
		}
	}
	return nil
}

// descend returns a child of v, or the last override that matches it.
func (v Value) descend(child Value, s step) Value {
	child.route = append(slices.Clip(v.route), s)
	for i := range v.file.overrides {
		if o := &v.file.overrides[i]; slices.EqualFunc(o.pattern, child.route, matches) {
			o.used = true
			child.node, child.overridden = ast.String(token.String(o.text, o.text, new(token.Position))), true
			v.file.read[child.setting] = child
		}
	}
	return child
}

func matches(pattern string, s step) bool {
	byName, _ := path.Match(pattern, s.name)
	return pattern == s.key || s.name != "" && byName || pattern == "*" && s.key[0] <= '9'
}

// nameOf returns the value of an item's key "name", if it has one.
func nameOf(item Value) (name string) {
	if mapping, ok := item.node.(*ast.MappingNode); ok {
		for _, entry := range mapping.Values {
			if entry.Key.GetToken().Value == "name" {
				name, _ = Value{node: entry.Value}.scalar()
			}
		}
	}
	return name
}
