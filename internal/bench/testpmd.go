//go:build linux

package bench

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/features"
)

// withBPFFileSystem runs a command line in a mount namespace of its own, with the
// file system that libxdp wants.
var withBPFFileSystem = []string{"unshare", "--mount", "sh", "-c", `mount -t bpf bpf /sys/fs/bpf && exec "$@"`, "sh"}

// startTestpmd runs DPDK's forwarder, which only rewrites MAC addresses.
func startTestpmd(driver string) func(context.Context, *trial) error {
	return func(ctx context.Context, t *trial) error {
		program, err := exec.LookPath("dpdk-testpmd")
		if err != nil {
			return unavailable("dpdk-testpmd is not installed (Debian has it in dpdk-dev)")
		}
		scratch, err := os.MkdirTemp("", "prorata-bench")
		if err != nil {
			return err
		}
		t.undo = append(t.undo, func() error { return os.RemoveAll(scratch) })

		line := []string{
			program, "--no-huge", "-m", "1024", "--no-pci", "--no-shconf", "--no-telemetry",
			fmt.Sprintf("--lcores=0@%d,1@%[1]d", t.cores.router), // the first only sleeps
			fmt.Sprintf("--vdev=net_%s0,iface=eth0", driver), fmt.Sprintf("--vdev=net_%s1,iface=eth1", driver),
			"--", "--forward-mode=mac", "--total-num-mbufs=32768",
			fmt.Sprint("--eth-peer=0,", t.a.Interfaces[0].Attrs().HardwareAddr),
			fmt.Sprint("--eth-peer=1,", t.b.Interfaces[0].Attrs().HardwareAddr),
		}
		if driver == "af_xdp" {
			if features.HaveMapType(ebpf.XSKMap) != nil {
				return unavailable("AF_XDP needs root, outside any user namespace")
			}
			line = append(withBPFFileSystem, line...)
		}
		cmd := exec.Command(line[0], line[1:]...)
		cmd.Env = append(os.Environ(), "RUNTIME_DIRECTORY="+scratch)
		return t.supervise(ctx, cmd)
	}
}

// supervise starts a forwarder's process, and waits until it forwards or gives up.
func (t *trial) supervise(ctx context.Context, cmd *exec.Cmd) error {
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr = &output, &output
	if _, err := cmd.StdinPipe(); err != nil { // it runs until its input ends
		return err
	}
	process, err := t.node.Spawn(cmd)
	if err != nil {
		return unavailable(err.Error())
	}
	t.pid = process.PID()
	t.undo = append(t.undo, func() error {
		process.Kill()
		return nil
	})

	running, exited := context.WithCancel(ctx)
	go func() {
		<-process.Exited()
		exited()
	}()
	if t.awaitForwarding(running) == nil {
		return nil
	}
	process.Kill()
	said := strings.TrimSpace(output.String())
	return unavailable("it does not start: " + strings.TrimSpace(said[strings.LastIndex(said, "\n")+1:]))
}
