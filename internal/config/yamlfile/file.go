// Package yamlfile reads YAML that people write. Every complaint names the
// file, the line, the setting and the value, and says what to do.
package yamlfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strconv"
	"strings"
)

// An Error is something wrong with a file, or a warning about it.
type Error struct {
	File    string
	Line    int    // 0 for the file as a whole
	Setting string // such as "ports[1].rate"
	Value   string
	Problem string // and its remedy
}

func (e *Error) Error() string {
	text := e.File
	if e.Line > 0 {
		text += fmt.Sprintf(":%d", e.Line)
	}
	if e.Setting != "" {
		text += ": " + e.Setting
	}
	if e.Value != "" {
		text += fmt.Sprintf(": %.60q", e.Value)
	}
	return text + ": " + e.Problem
}

// A File is a parsed document. Reading its values never fails: the first
// complaint is kept for Err, and a wrong value reads as zero.
type File struct {
	name       string
	root       node             // absent if the file is empty
	renumbered map[string]Value // by setting
	overrides  []override

	// onMap, if set, is called with the keys that a decoder allows in each mapping.
	onMap func(setting string, keys []string)

	slip     *Error // the syntax error of a file that was read leniently
	err      *Error
	warnings []*Error
	warned   map[Error]bool // by line and problem
}

func newFile(name string) *File {
	return &File{name: name, root: node{line: 1}, renumbered: map[string]Value{}, warned: map[Error]bool{}}
}

// Read parses the file at a path, or standard input if the path is "-".
func Read(path string) (*File, error) {
	in := os.Stdin
	if path != "-" {
		var err error
		if in, err = os.Open(path); err != nil {
			return nil, unreadable(path, err)
		}
		defer in.Close()
	}
	data, err := io.ReadAll(io.LimitReader(in, maxFileSize+1))
	if err != nil {
		return nil, unreadable(path, err)
	}
	return Parse(path, data)
}

func unreadable(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return &Error{File: path, Problem: fmt.Sprintf("cannot read it: %v", err)}
}

// Root returns the whole document.
func (f *File) Root() Value { return Value{file: f, node: f.root} }

// Err returns the first complaint, as an [*Error]. If the file has a syntax error, that is
// the likely cause, and stands for it.
func (f *File) Err() error {
	switch {
	case f.err == nil:
		return nil
	case f.slip != nil && f.err.File == f.name:
		return f.slip
	}
	return f.err
}

// Warnings returns what was warned of, in order.
func (f *File) Warnings() []*Error { return f.warnings }

// Fail complains of a setting, such as "ports[1].rate". If the file leaves it out,
// the line is that of the nearest setting around it.
func (f *File) Fail(setting, problem string) {
	v, ok := f.renumbered[setting]
	if !ok {
		v = f.Root()
		for _, step := range steps(setting) {
			if index, err := strconv.Atoi(step); err == nil {
				v = new(v).item(index)
			} else {
				v = Map{new(v)}.Get(step)
			}
		}
	}
	v.Fail("%s", problem)
}

// steps splits a setting into its keys and indexes.
func steps(setting string) []string {
	return strings.Split(strings.NewReplacer("[", ".", "]", "").Replace(setting), ".")
}
