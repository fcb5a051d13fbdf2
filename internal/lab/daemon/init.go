//go:build linux

package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

const (
	stageVariable = "PRORATA_LAB_STAGE"
	pidVariable   = "PRORATA_LAB_PID" // of the first process, as the machine knows it

	firstSocket = 3 // the descriptor of the control socket; that of the page's socket is next
)

// A Stage is the part that a process has in a lab.
type Stage string

// The stages. Each starts the next.
const (
	Outside Stage = ""       // calls Launch.Start
	Init    Stage = "init"   // calls RunInit
	Serving Stage = "daemon" // calls Serve
)

// CurrentStage returns the stage of this process.
func CurrentStage() Stage {
	switch stage := Stage(os.Getenv(stageVariable)); {
	case stage == Init && os.Getpid() == 1, stage == Serving && os.Getppid() == 1:
		return stage
	default:
		return Outside
	}
}

func inheritedSockets() []*os.File {
	return []*os.File{os.NewFile(firstSocket, "name"), os.NewFile(firstSocket+1, "page")}
}

// RunInit is the first process of a lab. It starts the daemon, reaps the processes
// that commands leave behind, and returns the daemon's exit status.
func RunInit(ctx context.Context) (int, error) {
	pid, errPID := os.Readlink("/proc/self") // still the machine's /proc
	program, errProgram := os.Executable()
	if err := errors.Join(errPID, errProgram); err != nil {
		return 0, err
	}

	// From here on, no mount of the lab's reaches the machine.
	err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, "")
	if err == nil {
		err = unix.Mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "")
	}
	if err != nil {
		return 0, fmt.Errorf("mount the lab's /proc: %w: %w", err, namespaces.ErrNoNamespaces)
	}

	daemon := exec.Command(program, os.Args[1:]...)
	daemon.Stdin, daemon.Stderr, daemon.ExtraFiles = os.Stdin, os.Stderr, inheritedSockets()
	daemon.Env = append(os.Environ(), stageVariable+"="+string(Serving), pidVariable+"="+pid)
	if err := daemon.Start(); err != nil {
		return 0, err
	}
	closeAll(daemon.ExtraFiles)
	defer context.AfterFunc(ctx, func() { _ = daemon.Process.Signal(syscall.SIGTERM) })()

	for {
		var status syscall.WaitStatus
		switch ended, err := syscall.Wait4(-1, &status, 0, nil); {
		case ended == daemon.Process.Pid:
			return namespaces.ExitStatus(status), nil
		case err != nil && !errors.Is(err, syscall.EINTR):
			return 0, err
		}
	}
}
