package yamlfile

import (
	"iter"
	"path"
	"strconv"
)

type override struct {
	setting string
	pattern []string
	text    string
	used    bool
	won     bool // no later override replaced it, for at least one value
}

// With returns an unread copy of the file in which a setting has another value.
//
// The setting is keys joined by dots. An item of a list goes by its index or its
// name, in which * matches anything: "flows.video.rate", "links.*.queue.limit".
func (f *File) With(setting, text string) *File {
	c := f.Unread()
	c.overrides = append(c.overrides, override{setting: setting, pattern: steps(setting), text: text})
	return c
}

// Unread returns a copy of the file, with its overrides, of which nothing has been read yet.
func (f *File) Unread() *File {
	c := newFile(f.name).despite(f.slip)
	c.root = f.root
	for _, o := range f.overrides {
		o.used, o.won = false, false
		c.overrides = append(c.overrides, o)
	}
	return c
}

// Overruled yields the index and setting of each override that later ones have replaced
// wherever it matched.
func (f *File) Overruled() iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		for i, o := range f.overrides {
			if o.used && !o.won && !yield(i, o.setting) {
				return
			}
		}
	}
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
	result, last := v, -1
	for i := range v.file.overrides {
		if o := &v.file.overrides[i]; v.matches(o.pattern) {
			o.used, last = true, i
			result.node, result.overridden = node{kind: scalar, key: v.key, text: o.text}, true
		}
	}
	if last >= 0 {
		v.file.overrides[last].won = true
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
	name := v.find("name")
	matched, _ := path.Match(last, name.text) // a bad pattern matches nothing
	return matched && name.kind != absent
}
