//go:build linux

package compat

import (
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// compilerError matches the line number and the message.
var compilerError = regexp.MustCompile(`api\.go:(\d+):\d+: (.*)`)

// A release's API is recorded as a Go file that uses all of it. Whatever still
// compiles is compatible, such as a renamed parameter or a type behind an alias.
func TestGoAPI(t *testing.T) {
	t.Parallel()
	const name = "api/api.go"
	if *recording != "" {
		check(t, newRelease().write(name, useOfAPI(t)))
	}
	for _, r := range releases(t) {
		source := strings.Split(r.read(t, name), "\n")
		messages, err := goTool("build", "-gcflags=-e", "./"+r.path("api")).CombinedOutput()
		failures := compilerError.FindAllStringSubmatch(string(messages), -1)
		if err != nil && len(failures) == 0 {
			t.Errorf("%s does not compile: %v\n%s", r.path(name), err, messages)
		}
		for _, failure := range failures {
			line, _ := strconv.Atoi(failure[1]) // it is all digits
			t.Errorf("%s:%d no longer compiles:\n\t%s\n\t%s", r.path(name), line, strings.TrimSpace(source[line-1]), failure[2])
		}
	}
}
