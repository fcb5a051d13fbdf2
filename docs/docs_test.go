// Package docs_test holds the manual against the checkout. The tests that need the
// program, such as those of the tutorial and the demo, are in internal/e2e.
package docs_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const readme = "../README.md"

var (
	fenced = regexp.MustCompile("(?s)```(\\w*)\n(.*?)```")
	span   = regexp.MustCompile("`([^`]+)`")
	link   = regexp.MustCompile(`\]\(([^)#]*)#?([^)]*)\)`)
)

func read(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func glob(t *testing.T, pattern string) []string {
	t.Helper()
	names, err := filepath.Glob(pattern)
	if err != nil || len(names) == 0 {
		t.Fatalf("no file matches %s: %v", pattern, err)
	}
	return names
}

func pages(t *testing.T) []string {
	t.Helper()
	return slices.Concat(glob(t, "*.md"), glob(t, "*/*.md"), []string{readme, "../CONTRIBUTING.md"})
}

// all returns the first group of each match.
func all(pattern *regexp.Regexp, text string) (groups []string) {
	for _, match := range pattern.FindAllStringSubmatch(text, -1) {
		groups = append(groups, match[1])
	}
	return groups
}

// shellLines returns the lines of a page's sh blocks, without their comments.
func shellLines(page string) (lines []string) {
	for _, block := range fenced.FindAllStringSubmatch(page, -1) {
		if block[1] != "sh" {
			continue
		}
		for line := range strings.Lines(block[2]) {
			command, _, _ := strings.Cut(line, " #")
			lines = append(lines, strings.TrimSpace(command))
		}
	}
	return lines
}

// prose returns a page without its blocks of code.
func prose(page string) string { return fenced.ReplaceAllString(page, "") }

// anchors returns the names that GitHub gives a page's headings.
func anchors(page string) (names []string) {
	for _, heading := range all(regexp.MustCompile(`(?m)^#+ (.*)`), prose(page)) {
		plain := regexp.MustCompile(`[^\pL\d_ -]`).ReplaceAllString(strings.ToLower(heading), "")
		names = append(names, strings.ReplaceAll(plain, " ", "-"))
	}
	return names
}

func TestLinksLeadSomewhere(t *testing.T) {
	for _, page := range pages(t) {
		for _, match := range link.FindAllStringSubmatch(prose(read(t, page)), -1) {
			target, anchor := filepath.Join(filepath.Dir(page), match[1]), match[2]
			if strings.Contains(match[1], "://") {
				continue
			} else if match[1] == "" {
				target = page
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if anchor != "" && !slices.Contains(anchors(read(t, target)), anchor) {
				t.Errorf("%s: %s has no heading for #%s", page, target, anchor)
			}
		}
	}
}

func TestReadmeListsEveryPage(t *testing.T) {
	listed := all(link, read(t, readme))
	for _, page := range glob(t, "*.md") {
		if !slices.Contains(listed, "docs/"+page) {
			t.Errorf("the README does not link to %s", page)
		}
	}
}

func TestEveryCommandOfTheReadmeIsExercised(t *testing.T) {
	text := read(t, readme)
	commands := shellLines(text)
	for _, code := range all(span, prose(text)) {
		if strings.Contains(code, " ") || strings.HasPrefix(code, "./") {
			commands = append(commands, code)
		}
	}
	if len(commands) == 0 {
		t.Fatal("the README has no commands")
	}

	has := func(file, want string) {
		if !strings.Contains(read(t, file), want) {
			t.Errorf("%s has no %q", file, want)
		}
	}
	for _, command := range commands {
		switch words := strings.Fields(command); {
		case command == "go run ./cmd/prorata demo": // which also compares the README's output with its own
			has("../internal/e2e/demo_test.go", "func TestDemo(")
		case command == "./test.sh": // which cannot run itself
			has("../.ci/run", "/test.sh")
		case strings.HasPrefix(command, "go doc ./"):
			doc := exec.CommandContext(t.Context(), words[0], words[1:]...)
			doc.Dir = ".."
			output, err := doc.CombinedOutput()
			if err != nil || !strings.Contains(string(output), "Package "+filepath.Base(words[2])+" ") {
				t.Errorf("%s: %v\n%s", command, err, output)
			}
		default:
			t.Errorf("no test exercises %q; write one, and name it here", command)
		}
	}
}

// A figure's command is often a test or a benchmark, and go test passes if it finds none.
func TestCommandsNameRealTests(t *testing.T) {
	kinds := map[string]string{"run": "Test", "bench": "Benchmark", "fuzz": "Fuzz"}
	selection := regexp.MustCompile(` -(run|bench|fuzz)[ =]'?([\w|]+)`)

	found := 0
	for _, page := range pages(t) {
		text := read(t, page)
		for _, command := range append(shellLines(text), all(span, prose(text))...) {
			if !strings.HasPrefix(command, "go test ") {
				continue
			}
			var source strings.Builder
			for _, folder := range all(regexp.MustCompile(` \./([\w/]+)`), command) {
				for _, file := range glob(t, filepath.Join("..", folder, "*.go")) {
					source.WriteString(read(t, file))
				}
			}
			for _, match := range selection.FindAllStringSubmatch(command, -1) {
				for name := range strings.SplitSeq(match[2], "|") {
					found++
					functions := all(regexp.MustCompile(`(?m)^func (`+kinds[match[1]]+`\w*)`), source.String())
					if !slices.ContainsFunc(functions, func(f string) bool { return strings.Contains(f, name) }) {
						t.Errorf("%s: %s: nothing is called %s", page, command, name)
					}
				}
			}
		}
	}
	if found == 0 {
		t.Error("no page names a test")
	}
}
