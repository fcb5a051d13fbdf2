//go:build linux

package compat

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const (
	releasesFolder = "testdata/releases"

	// The guard's own files use the settings that the examples leave out.
	routerFile   = "testdata/inputs/every-setting.yaml"
	overloadFile = "testdata/inputs/overload.yaml"
	linesFile    = "testdata/inputs/every-line.yaml"
	sourcesFile  = "testdata/inputs/every-source.yaml"
	linksFile    = "testdata/inputs/every-link.yaml"
	eventsFile   = "testdata/inputs/every-event.yaml"
	labFile      = "testdata/inputs/guaranteed-overload.yaml"
)

var recording = flag.String("record", "", "record this checkout as the release `NAME`, instead of testing it")

// A release is the folder that holds what one release produced.
type release string

// releases returns all the releases, or only the one that is being recorded.
func releases(t *testing.T) (all []release) {
	t.Helper()
	if *recording != "" {
		return []release{newRelease()}
	}
	for _, folder := range release(releasesFolder).glob(t, "*") {
		all = append(all, release(filepath.Join(releasesFolder, folder)))
	}
	return all
}

func newRelease() release { return release(filepath.Join(releasesFolder, *recording)) }

// startRecording makes the new release's folder, and copies the example files to it.
func startRecording() error {
	r := newRelease()
	if err := os.Mkdir(string(r), 0o777); err != nil {
		return fmt.Errorf("record a release: %w (a release is recorded only once)", err)
	}
	for _, files := range []struct{ pattern, folder string }{
		{repository + "/configs/*.yaml", "routers"},
		{repository + "/configs/containerlab/*.yaml", "routers"},
		{routerFile, "routers"},
		{linesFile, "routers"},
		{repository + "/configs/scenarios/*.yaml", "scenarios"},
		{sourcesFile, "scenarios"},
		{linksFile, "scenarios"},
		{eventsFile, "scenarios"},
	} {
		paths, _ := filepath.Glob(files.pattern) // the patterns are sound
		for _, path := range paths {
			text, err := os.ReadFile(path)
			if err := errors.Join(err, r.write(filepath.Join(files.folder, filepath.Base(path)), string(text))); err != nil {
				return err
			}
		}
	}
	// A test that skipped would leave the record incomplete, so it must fail instead.
	return os.Setenv("CI", "true")
}

func (r release) path(name string) string { return filepath.Join(string(r), name) }

// glob returns the names of the release's files that match. There must be some.
func (r release) glob(t *testing.T, pattern string) (names []string) {
	t.Helper()
	paths, err := filepath.Glob(r.path(pattern))
	if len(paths) == 0 {
		t.Fatalf("no file matches %s: %v", r.path(pattern), err)
	}
	for _, path := range paths {
		names = append(names, strings.TrimPrefix(path, string(r)+"/"))
	}
	return names
}

func (r release) read(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(r.path(name))
	check(t, err)
	return string(text)
}

func (r release) write(name, text string) error {
	if err := os.MkdirAll(filepath.Dir(r.path(name)), 0o777); err != nil {
		return err
	}
	return os.WriteFile(r.path(name), []byte(text), 0o666)
}

// recorded returns one of the release's files. If the release is being recorded,
// it first writes today's text there.
func (r release) recorded(t *testing.T, name, today string) string {
	t.Helper()
	if *recording != "" {
		check(t, r.write(name, today))
	}
	return r.read(t, name)
}

// compare fails the test if a fact from one of the release's files is not among today's.
func (r release) compare(t *testing.T, name string, recorded, today []string) {
	t.Helper()
	if len(recorded) == 0 {
		t.Errorf("%s holds no facts", r.path(name))
	}
	if gone := without(recorded, today); len(gone) > 0 {
		t.Errorf("%s: no longer true:\n\t%s\nnew since the release:\n\t%s",
			r.path(name), strings.Join(gone, "\n\t"), strings.Join(without(today, recorded), "\n\t"))
	}
}

// keeps compares today's facts with a file that has one fact a line.
func (r release) keeps(t *testing.T, name string, today []string) {
	t.Helper()
	today = slices.Compact(slices.Sorted(slices.Values(today)))
	r.compare(t, name, lines(r.recorded(t, name, strings.Join(today, "\n")+"\n")), today)
}

// allKeep is keeps for every release that has the file. An earlier one may not have
// offered what the file records, but some release must have.
func allKeep(t *testing.T, name string, today []string) {
	t.Helper()
	checked := false
	for _, r := range releases(t) {
		if _, err := os.Stat(r.path(name)); err == nil || *recording != "" {
			r.keeps(t, name, today)
			checked = true
		}
	}
	if !checked {
		t.Errorf("no release has recorded %s", name)
	}
}

// once remembers what the program made of each file. Releases share most of their files,
// so a further release adds little to the time of the tests.
type once[T any] map[string]T

// of calls run, unless it has been called for a file with the same settings.
func (o once[T]) of(t *testing.T, path string, run func(path string) T) T {
	t.Helper()
	text, err := os.ReadFile(path)
	check(t, err)
	settings := strings.Join(slices.Sorted(slices.Values(valueFacts(t, "", string(text)))), "\n")
	if _, known := o[settings]; !known {
		o[settings] = run(path)
	}
	return o[settings]
}

func without(facts, others []string) []string {
	return slices.DeleteFunc(slices.Clone(facts), func(fact string) bool { return slices.Contains(others, fact) })
}

func lines(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == '\n' })
}
