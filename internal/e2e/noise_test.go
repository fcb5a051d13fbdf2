//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"
)

// rerunsVariable names a file that gets a line for each run that is repeated. The output of
// a test that passes is usually hidden, so test.sh prints that file.
const rerunsVariable = "PRORATA_TEST_RERUNS"

// undisturbed repeats a run that names a disturbance by the machine, as there may
// be on a busy one. The run must not look at the figures that are to be judged, and
// the last is judged whatever it says.
func undisturbed(t *testing.T, run func() (disturbance string)) {
	t.Helper()
	const runs = 3
	for i := 1; ; i++ {
		disturbance := run()
		if disturbance == "" {
			return
		}
		if i == runs {
			t.Log("the last run is judged, although", disturbance)
			return
		}

		note := fmt.Sprintf("%s runs again (%d of %d), because %s", t.Name(), i+1, runs, disturbance)
		t.Log(note)
		if path := os.Getenv(rerunsVariable); path != "" {
			file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
			check(t, err)
			_, err = fmt.Fprintln(file, note)
			check(t, errors.Join(err, file.Close()))
		}
	}
}

// watchIperf names what the machine did to a run of iperf3 over UDP. The run returns
// the packets that the receiving host's sockets had no room for.
func watchIperf(run func() (overflow int)) (disturbance string) {
	const (
		// This is too few to matter beside the 700 or more that gold loses.
		strayPackets = 20

		// iperf3 makes up for a stall with a burst. From this length on, a queue
		// must drop too much of it to do so in any ratio.
		longStall = 60 * time.Millisecond
	)
	done, longest := make(chan struct{}), make(chan time.Duration, 1)
	go func() {
		var stall time.Duration
		for last := time.Now(); !closed(done); last = time.Now() {
			time.Sleep(5 * time.Millisecond)
			stall = max(stall, time.Since(last))
		}
		longest <- stall
	}()
	overflow := func() int {
		defer close(done)
		return run()
	}()

	switch stall := <-longest; {
	case overflow >= strayPackets:
		return fmt.Sprintf("the host's sockets overflowed by %d packets", overflow)
	case stall >= longStall:
		return fmt.Sprint("the machine stood still for ", stall)
	default:
		return ""
	}
}

// An iperfPage is a page of the manual that loads a network with iperf3.
type iperfPage struct {
	path       string
	setUp      string // what a test needs first
	onReceiver string // runs a command on the receiving host
	cleanUp    string // found in the block that takes the network down
}

// run runs the page as written, but for the build, and returns its output.
func (page iperfPage) run(t *testing.T) (output []byte) {
	t.Helper()
	script := []string{page.setUp}
	for _, block := range codeBlocks(t, page.path, "sh") {
		if strings.Contains(block, page.cleanUp) {
			script = append(script, page.onReceiver+" nstat -asz UdpRcvbufErrors")
		}
		if !strings.HasPrefix(block, "go build") {
			script = append(script, block)
		}
	}
	undisturbed(t, func() string {
		return watchIperf(func() int {
			output = runInCheckout(t, strings.Join(script, "\n"))
			match := regexp.MustCompile(`UdpRcvbufErrors +(\d+)`).FindSubmatch(output)
			if match == nil {
				t.Fatal("the script did not print UdpRcvbufErrors")
			}
			overflow, err := strconv.Atoi(string(match[1]))
			check(t, err)
			return overflow
		})
	})
	return output
}
