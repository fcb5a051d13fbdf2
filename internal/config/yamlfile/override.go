package yamlfile

import (
	"path"
	"slices"
	"strconv"
)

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
	c := newFile(f.name)
	c.root = f.root
	for _, o := range append(slices.Clone(f.overrides), override{setting: setting, pattern: steps(setting), text: text}) {
		o.used = false
		c.overrides = append(c.overrides, o)
	}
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

// withOverrides returns the last override that matches the value, or else the value.
func (v Value) withOverrides() Value {
	result := v
	for i := range v.file.overrides {
		if o := &v.file.overrides[i]; v.matches(o.pattern) {
			o.used = true
			result.node, result.overridden = &node{kind: scalar, text: o.text}, true
		}
	}
	return result
}

func (v Value) matches(pattern []string) bool {
	if v.parent == nil || len(pattern) == 0 {
		return v.parent == nil && len(pattern) == 0
	}
	last := pattern[len(pattern)-1]
	switch {
	case !v.parent.matches(pattern[:len(pattern)-1]):
		return false
	case v.key != "":
		return last == v.key
	case last == "*" || last == strconv.Itoa(v.index):
		return true
	}
	_, name := v.node.find("name")
	if name == nil {
		return false
	}
	matched, _ := path.Match(last, name.text) // a bad pattern matches nothing
	return matched
}
