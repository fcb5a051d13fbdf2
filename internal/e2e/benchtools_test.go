//go:build linux

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

func TestBenchDoesNotBlameABrokenIperfOnTheForwarder(t *testing.T) {
	sideBySide(t)
	needs(t, "iperf3")
	working, err := exec.LookPath("iperf3")
	check(t, err)

	for _, side := range []string{"--server", "--client"} {
		folder := t.TempDir()
		script := fmt.Sprintf("#!/bin/sh\n[ $1 != %s ] && exec %q \"$@\"\necho too old >&2\nexit 3\n", side, working)
		check(t, os.WriteFile(filepath.Join(folder, "iperf3"), []byte(script), 0o700))

		cmd := exec.CommandContext(t.Context(), program, "bench", "--rounds", "1", "--only", "kernel", "--measure", "tcp")
		cmd.Env, cmd.Stderr = append(os.Environ(), "PATH="+folder), os.Stderr
		output, err := cmd.Output()
		check(t, err)
		contains(t, string(output), "kernel tcp: iperf3 ended early, with exit status 3: too old")
	}
}
