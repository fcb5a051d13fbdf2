//go:build linux

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

// codeBlocks returns a page's fenced blocks of one language. The page's path is from the
// top of the checkout.
func codeBlocks(t *testing.T, page, language string) (blocks []string) {
	t.Helper()
	text, err := os.ReadFile("../../" + page)
	check(t, err)
	for _, match := range regexp.MustCompile("(?s)```(\\w*)\n(.*?)```").FindAllStringSubmatch(string(text), -1) {
		if match[1] == language {
			blocks = append(blocks, match[2])
		}
	}
	if len(blocks) == 0 {
		t.Fatalf("%s has no block of %q", page, language)
	}
	return blocks
}

// runInCheckout runs a script where it finds the program and configs/, as after a
// build. Ports are free in its network namespace, and all that it starts ends with its
// process namespace.
func runInCheckout(t *testing.T, script string) []byte {
	t.Helper()
	dir := t.TempDir()
	configs, err := filepath.Abs("../../configs")
	check(t, err)
	check(t, os.Symlink(configs, filepath.Join(dir, "configs")))
	check(t, os.Symlink(program, filepath.Join(dir, "prorata")))

	cmd := exec.CommandContext(t.Context(), "unshare", "--net", "--mount-proc", "--pid", "--kill-child", "timeout", "90", "bash", "-ec", script)
	cmd.Dir, cmd.SysProcAttr = dir, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "TMPDIR=" + dir, "LC_ALL=C"}
	output, err := cmd.CombinedOutput()
	t.Logf("\n%s", output)
	check(t, err)
	return output
}

func TestManualUsesRealCommandsAndFlags(t *testing.T) {
	sideBySide(t)
	pages, err := filepath.Glob("../../docs/*.md")
	check(t, err)
	pages = append(pages, "../../README.md", "../../CONTRIBUTING.md")

	// A command starts a line or a span of code, or follows a path, a pipe or sudo.
	// Its flags end with it, or at a "--".
	commands := regexp.MustCompile("(?m)(?:^|`|\\./|cmd/|\\| |sudo )prorata ((?:lab |model )?[a-z]+)([^`|#;&\n]*)")
	code := regexp.MustCompile("(?s)```.*?```|`[^`]*`")
	flags := regexp.MustCompile(` (--?[a-z][a-z-]*)`)

	helps := map[string]string{}
	for _, page := range pages {
		text, err := os.ReadFile(page)
		check(t, err)
		for _, match := range commands.FindAllStringSubmatch(strings.Join(code.FindAllString(string(text), -1), "\n"), -1) {
			command := match[1]
			if helps[command] == "" {
				help, _ := exec.CommandContext(t.Context(), program, append(strings.Fields(command), "--help")...).Output()
				helps[command] = string(help)
			}
			if !strings.Contains(helps[command], "\n  prorata "+command+" ") {
				t.Errorf("%s: there is no command %q", page, command)
			}
			own, _, _ := strings.Cut(match[2], " -- ")
			for _, flag := range flags.FindAllStringSubmatch(own, -1) {
				if !regexp.MustCompile(`(?m)^ +(-\w, )?` + flag[1] + `[, ]`).MatchString(helps[command]) {
					t.Errorf("%s: %q has no flag %s", page, command, flag[1])
				}
			}
		}
	}
	if len(helps) == 0 {
		t.Error("the manual has no commands")
	}
}
