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

// runTutorial runs the page as written, but for the build. Its ports are free in a
// new network namespace, and all that it starts ends with its process namespace.
func runTutorial(t *testing.T) []byte {
	t.Helper()
	page, err := os.ReadFile("../../docs/tutorial.md")
	check(t, err)

	var script strings.Builder
	script.WriteString("set -e\nip link set lo up\n")
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllSubmatch(page, -1) {
		if strings.Contains(string(block[1]), "lab down") {
			script.WriteString("./prorata lab exec h2 -- nstat -asz UdpRcvbufErrors\n")
		}
		if !strings.HasPrefix(string(block[1]), "go build") {
			script.Write(block[1])
		}
	}

	dir := t.TempDir()
	configs, err := filepath.Abs("../../configs")
	check(t, err)
	check(t, os.Symlink(configs, filepath.Join(dir, "configs")))
	check(t, os.Symlink(program, filepath.Join(dir, "prorata")))

	cmd := exec.CommandContext(t.Context(), "unshare", "--net", "--mount-proc", "--pid", "--kill-child", "timeout", "90", "bash", "-c", script.String())
	cmd.Dir, cmd.SysProcAttr = dir, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "TMPDIR=" + dir, "LC_ALL=C"}
	output, err := cmd.CombinedOutput()
	t.Logf("\n%s", output)
	check(t, err)
	return output
}

func TestTutorial(t *testing.T) {
	needs(t, "bash", "unshare", "ip", "nstat", "ping", "iperf3", "curl", "prometheus")
	var output []byte
	figure := func(pattern string) float64 {
		match := regexp.MustCompile(pattern).FindSubmatch(output)
		if match == nil {
			t.Fatalf("nothing matches %s", pattern)
		}
		x, err := strconv.ParseFloat(string(match[1]), 64)
		check(t, err)
		return x
	}

	// A busy machine may stall an iperf3 server until its socket overflows, which is
	// no router's loss. Such a run is repeated, and the last judged whatever it says.
	for range 3 {
		if output = runTutorial(t); figure(`UdpRcvbufErrors +(\d+)`) < 20 {
			break
		}
	}

	var loss []float64
	for i, class := range olympic.Classes {
		lost := figure(class.Name + `:.* (\d+)/\d+ .*receiver`)
		loss = append(loss, lost/figure(class.Name+`:.* \d+/(\d+) .*receiver`))

		near(t, class.Name+"'s path loss at r3", figure(`path_loss_ratio\{class="`+class.Name+`",port="eth1",router="r3"\} (.*)`), loss[i], 0.05)
		near(t, class.Name+"'s drops in Prometheus", figure(`"class":"`+class.Name+`"\},"value":\[[0-9.]+,"(\d+)"`), lost, 0.2)
	}
	holdsRatio(t, loss, olympic.Classes, 0.05)
	contains(t, string(output), "3 packets transmitted, 3 received")
	contains(t, string(output), "Live page: http://127.0.0.1:10960/")
}
