//go:build linux

package bench

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// cores are the two CPUs that the benchmark keeps its work on.
type cores struct{ generator, router int }

func findCores() (cores, error) {
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return cores{}, err
	}
	if allowed.Count() < 2 {
		return cores{}, errors.New("the benchmark needs two cores, and this process may use one")
	}
	var found []int
	for cpu := 0; len(found) < 2; cpu++ {
		if allowed.IsSet(cpu) {
			found = append(found, cpu)
		}
	}
	return cores{generator: found[0], router: found[1]}, nil
}

// onCore runs f on one core. Processes that it starts stay there.
func onCore(core int, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	var all, one unix.CPUSet
	one.Set(core)
	if err := errors.Join(unix.SchedGetaffinity(0, &all), unix.SchedSetaffinity(0, &one)); err != nil {
		return fmt.Errorf("move to CPU %d: %w", core, err)
	}
	return errors.Join(f(), unix.SchedSetaffinity(0, &all))
}

// A Machine is what the figures were measured on.
type Machine struct {
	CPU    string `json:"cpu"`
	Cores  int    `json:"cores"`
	Kernel string `json:"kernel"`
}

func describeMachine() Machine {
	var name unix.Utsname
	_ = unix.Uname(&name) // it cannot fail
	model, _ := field("/proc/cpuinfo", "model name")
	release, _, _ := strings.Cut(unix.ByteSliceToString(name.Release[:]), "-")
	return Machine{CPU: model, Cores: runtime.NumCPU(), Kernel: "Linux " + release}
}

// field returns what follows a name in one of the kernel's files.
func field(path, name string) (string, error) {
	text, err := os.ReadFile(path)
	for line := range strings.Lines(string(text)) {
		if rest, ok := strings.CutPrefix(line, name); ok {
			return strings.Trim(rest, ": \t\n"), nil
		}
	}
	return "", errors.Join(err, fmt.Errorf("%s has no %q", path, name))
}

// busyTime returns the time that all cores have spent at work.
func busyTime() (time.Duration, error) {
	const tick = time.Second / 100 // USER_HZ

	line, err := field("/proc/stat", "cpu ")
	if err != nil {
		return 0, err
	}
	var user, nice, system, idle, waiting, interrupts, softInterrupts int64
	_, err = fmt.Sscan(line, &user, &nice, &system, &idle, &waiting, &interrupts, &softInterrupts)
	return time.Duration(user+nice+system+interrupts+softInterrupts) * tick, err
}

// PeakMemory returns the most memory that a process has had resident, in megabytes.
func PeakMemory(pid int) (float64, error) {
	line, err := field(fmt.Sprintf("/proc/%d/status", pid), "VmHWM")
	if err != nil {
		return 0, err
	}
	var kibibytes float64
	_, err = fmt.Sscan(line, &kibibytes)
	return kibibytes * 1024 / 1e6, err
}
