//go:build linux

package e2e

import (
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/prorata-router/prorata/internal/scenario/demo"
)

// demoCommand has no outside program to call on, and no root if that can be shed.
func demoCommand(t *testing.T) *exec.Cmd {
	t.Helper()
	needs(t)
	cmd := exec.CommandContext(t.Context(), program, "demo")
	cmd.Env, cmd.Dir = []string{"PATH=/nonexistent", testMark(t)}, "/"
	if asNobody(t) != "" {
		const nobody = 65534
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	return cmd
}

func TestDemo(t *testing.T) {
	alone(t)
	cmd := demoCommand(t)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	t.Logf("\n%s%s", output, &stderr)

	// A busy machine is the one thing that it may remark on.
	complaints := regexp.MustCompile(`(?m)^prorata: warning: .*: The machine, not a link.*\n`).ReplaceAllString(stderr.String(), "")
	if err != nil || complaints != "" || processesWith(t, "") > 0 {
		t.Fatalf("%v, with %d processes left\n%s", err, processesWith(t, ""), &stderr)
	}

	// The README shows one run. Another differs only in what it measured.
	measured := regexp.MustCompile(`\d+\.\d+%?| +`)
	if shown := codeBlocks(t, "README.md", "")[0]; measured.ReplaceAllString(shown, "_") != measured.ReplaceAllString(string(output), "_") {
		t.Errorf("the README shows another output:\n%s", shown)
	}

	bronzeOverGold := func(row string) float64 {
		match := regexp.MustCompile(`(?m)^` + row + ` .* 1 : [0-9.]+ : ([0-9.]+)$`).FindSubmatch(output)
		if match == nil {
			t.Fatalf("no row for %s", row)
		}
		ratio, err := strconv.ParseFloat(string(match[1]), 64)
		check(t, err)
		return ratio
	}
	near(t, "epld-path", bronzeOverGold("epld-path"), bronzeOverGold("target"), 0.05)

	// Gold loses some 550 packets, which leaves 4% of noise.
	near(t, "wred", bronzeOverGold("wred"), 3.24, 0.2)
	near(t, "epld", bronzeOverGold("epld"), 3.37, 0.2)
}

func TestDemoLeavesNothingBehindWhenKilled(t *testing.T) {
	sideBySide(t)
	cmd := demoCommand(t)
	check(t, cmd.Start())
	eventually(t, "the routers run", func() bool { return processesWith(t, "") >= 2+demo.Hops+1 })
	check(t, cmd.Process.Kill())
	_ = cmd.Wait()

	// Its namespaces have no names, so they go with the last process.
	killed := time.Now()
	eventually(t, "every process is gone", func() bool { return processesWith(t, "") == 0 })
	if time.Since(killed) > 5*time.Second {
		t.Error("the processes were not killed, but ran to their end")
	}
}

func TestDemoSaysWhatToDoWithoutNamespaces(t *testing.T) {
	sideBySide(t)
	needs(t, "unshare", "setpriv")
	// The limit belongs to the new user namespace, not to the machine.
	script := `echo 0 >/proc/sys/user/max_user_namespaces && exec setpriv --bounding-set -all "$0" demo`
	cmd := exec.CommandContext(t.Context(), "unshare", "--map-root-user", "sh", "-c", script, program)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH")}
	output, _ := cmd.CombinedOutput()
	contains(t, string(output), "Run it as root, or allow user namespaces")
	if status := cmd.ProcessState.ExitCode(); status != 1 {
		t.Errorf("exit status %d, want 1", status)
	}
}
