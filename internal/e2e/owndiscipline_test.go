//go:build linux

package e2e

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/prorata-router/prorata/internal/report"
)

func TestProgramWithADisciplineOfItsOwn(t *testing.T) {
	sideBySide(t)
	needs(t, "go")
	const example = "../../examples/deadline"
	deadline := filepath.Join(t.TempDir(), "deadline")
	build := exec.CommandContext(t.Context(), "go", "build", "-o", deadline)
	build.Dir, build.Env, build.Stderr = example, append(os.Environ(), "CGO_ENABLED=0"), os.Stderr
	check(t, build.Run())
	scenario, err := filepath.Abs(example + "/scenario.yaml")
	check(t, err)

	// delays returns the mean delays of calls and bulk, in milliseconds.
	delays := func(t *testing.T, args ...string) (calls, bulk float64) {
		output, _ := newShell(t).start("", append([]string{deadline}, append(args, scenario, "--json")...)...).mustEnd(0)
		var got report.Summary
		check(t, json.Unmarshal([]byte(output), &got))
		if link := got.Links[0]; link.Discipline != "deadline" || link.Loss == 0 {
			t.Errorf("the link is %+v", link)
		}
		return 1e3 * got.Flows[0].MeanDelay, 1e3 * got.Flows[1].MeanDelay
	}

	t.Run("sim", func(t *testing.T) {
		if calls, bulk := delays(t, "sim"); calls < 2 || calls > 5 || bulk < 18 || bulk > 21 {
			t.Errorf("calls take %.1f ms and bulk %.1f, for deadlines of 4 and 20", calls, bulk)
		}
	})

	// A busy machine only lengthens the delays. With the default setting they are under 10 and 50 ms.
	t.Run("lab", func(t *testing.T) {
		const queue = "links.1.queue."
		calls, bulk := delays(t, "lab", "run", "--set", "duration=2s", "--set", queue+"deadline.max_wait=30ms", "--set", queue+"limit=1000")
		if calls < 20 || bulk < calls+60 {
			t.Errorf("calls take %.1f ms and bulk %.1f, for deadlines of 30 and 150", calls, bulk)
		}
	})

	t.Run("check", func(t *testing.T) {
		const file = "classes: [{name: all, dscp: [default], loss: 1}]\nports: [{name: eth0, rate: 1Mbit, queue: {discipline: deadline}}]"
		output, _ := newShell(t).start(file, deadline, "check", "-c", "/dev/stdin").mustEnd(0)
		if !strings.Contains(output, "deadline: {max_wait: 10ms}") {
			t.Errorf("the default is not printed:\n%s", output)
		}
	})
}
