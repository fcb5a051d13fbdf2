//go:build linux

package cli

import (
	"os/signal"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

// If it did, it would end this test's process.
func TestASecondSignalDoesNotKill(t *testing.T) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	defer signal.Reset(unix.SIGINT, unix.SIGTERM)

	// A thread's signal to itself is handled before the call returns.
	terminate := func() {
		if err := unix.Tgkill(unix.Getpid(), unix.Gettid(), unix.SIGTERM); err != nil {
			t.Fatal(err)
		}
	}
	ctx, stop := untilSignal(t.Context())
	terminate()
	<-ctx.Done()
	stop()
	terminate()
}
