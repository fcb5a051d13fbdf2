//go:build linux

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

// The walk-through runs as written, but for the build. A private /run keeps its
// namespaces' names from the machine.
func TestNetworkByHand(t *testing.T) {
	needs(t, "bash", "unshare", "mount", "ip", "iperf3", "curl")
	page, err := os.ReadFile("../../docs/by-hand.md")
	check(t, err)

	script := "set -e\nmount -t tmpfs tmpfs /run\n"
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		if !strings.HasPrefix(block[1], "go build") {
			script += block[1]
		}
	}

	dir := t.TempDir()
	configs, err := filepath.Abs("../../configs")
	check(t, err)
	check(t, os.Symlink(configs, filepath.Join(dir, "configs")))
	check(t, os.Symlink(program, filepath.Join(dir, "prorata")))

	// In a process namespace of its own, all that it starts ends with it.
	cmd := exec.CommandContext(t.Context(), "unshare", "--mount-proc", "--pid", "--kill-child", "timeout", "90", "bash", "-c", script)
	cmd.Dir, cmd.SysProcAttr = dir, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	output, err := cmd.CombinedOutput()
	t.Logf("\n%s", output)
	check(t, err)

	var loss []float64
	for _, class := range olympic.Classes {
		match := regexp.MustCompile(class.Name + `:.* (\d+)/(\d+) .*receiver`).FindSubmatch(output)
		if match == nil {
			t.Fatalf("no result for %s", class.Name)
		}
		lost, _ := strconv.Atoi(string(match[1]))
		sent, _ := strconv.Atoi(string(match[2]))
		loss = append(loss, float64(lost)/float64(sent))
	}
	holdsRatio(t, loss, olympic.Classes, 0.05)
	contains(t, string(output), `prorata_path_loss_ratio{class="gold",port="eth1"} 0.1`)
}
