//go:build linux

package namespaces

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// WithTimerSlack runs a function so that the processes that it starts wake less often:
// up to a tick late, and without pushing others off a core. A router spends more
// on waking than on packets, and runs its queues by the packets' own times, so
// this trades a little delay for about twice the rate.
func WithTimerSlack(start func() error) error {
	runtime.LockOSThread() // a child inherits from the thread that starts it
	defer runtime.UnlockOSThread()

	// Where the kernel refuses either, the lab is only slower.
	if unix.Prctl(unix.PR_SET_TIMERSLACK, uintptr(tick.Nanoseconds()), 0, 0, 0) == nil {
		defer func() { _ = unix.Prctl(unix.PR_SET_TIMERSLACK, 0, 0, 0, 0) }() // 0 is the default
	}
	if usual, err := unix.SchedGetAttr(0, 0); err == nil && usual.Policy == unix.SCHED_NORMAL {
		batch := *usual
		batch.Policy = unix.SCHED_BATCH
		if unix.SchedSetAttr(0, &batch, 0) == nil {
			defer func() { _ = unix.SchedSetAttr(0, usual, 0) }()
		}
	}
	return start()
}
