//go:build linux

package bench

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prorata-router/prorata/internal/lab"
	"github.com/prorata-router/prorata/internal/lab/labtest"
)

func TestMain(m *testing.M) { os.Exit(labtest.Main(m)) }

func TestABrokenIperfIsNotBlamedOnTheForwarder(t *testing.T) {
	labtest.Needs(t, "iperf3")
	working, err := exec.LookPath("iperf3")
	labtest.Check(t, err)
	chain, err := lab.NewChain(1, false)
	labtest.Check(t, err)
	defer chain.Close()

	for _, side := range []string{"--server", "--client"} {
		folder := t.TempDir()
		script := fmt.Sprintf("#!/bin/sh\n[ $1 != %s ] && exec %q \"$@\"\necho too old >&2\nexit 3\n", side, working)
		labtest.Check(t, os.WriteFile(filepath.Join(folder, "iperf3"), []byte(script), 0o700))
		t.Setenv("PATH", folder)

		if _, err := iperf(t.Context(), chain.Hosts[0], chain.Nodes[0], time.Second); !strings.Contains(fmt.Sprint(err), "exit status 3: too old") {
			t.Errorf("%s: %v", side, err)
		}
	}
}
