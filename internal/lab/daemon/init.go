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

	firstSocket = 3 // the name's; the page's is next
)

// A Stage is the part that a process has in a lab.
type Stage string

// The stages. Each starts the next.
const (
	Outside Stage = ""       // calls Launch.Start
	Init    Stage = "init"   // calls RunInit
	Keeper  Stage = "keeper" // calls Keep
)

// CurrentStage returns this process's.
func CurrentStage() Stage {
	switch stage := Stage(os.Getenv(stageVariable)); {
	case stage == Init && os.Getpid() == 1, stage == Keeper && os.Getppid() == 1:
		return stage
	default:
		return Outside
	}
}

func inheritedSockets() []*os.File {
	return []*os.File{os.NewFile(firstSocket, "name"), os.NewFile(firstSocket+1, "page")}
}

// RunInit is the first process of a lab. It starts the keeper, reaps the daemons
// that commands leave behind, and returns the keeper's exit status.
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

	keeper := exec.Command(program, os.Args[1:]...)
	keeper.Stdin, keeper.Stderr, keeper.ExtraFiles = os.Stdin, os.Stderr, inheritedSockets()
	keeper.Env = append(os.Environ(), stageVariable+"="+string(Keeper), pidVariable+"="+pid)
	if err := keeper.Start(); err != nil {
		return 0, err
	}
	closeAll(keeper.ExtraFiles)
	defer context.AfterFunc(ctx, func() { _ = keeper.Process.Signal(syscall.SIGTERM) })()

	for {
		var status syscall.WaitStatus
		switch ended, err := syscall.Wait4(-1, &status, 0, nil); {
		case ended == keeper.Process.Pid:
			return namespaces.ExitStatus(status), nil
		case err != nil && !errors.Is(err, syscall.EINTR):
			return 0, err
		}
	}
}
